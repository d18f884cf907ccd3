-- Dated rules, the fate of each decision, and corrections that wait for a restatement.

-- The same text may give other results under a later revision of the code's rules.
ALTER TABLE core.rulebooks ADD revision integer NOT NULL DEFAULT 1;
