-- Two dividends of one security may go ex on one day. `tranche` tells them apart; "none" is the empty string.

ALTER TABLE input.corporate_actions ADD COLUMN tranche text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.corporate_actions_history ADD COLUMN tranche text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE input.corporate_actions DROP CONSTRAINT corporate_actions_pkey,
    ADD PRIMARY KEY (ex_date, security_id, action, other_security_id, tranche);
