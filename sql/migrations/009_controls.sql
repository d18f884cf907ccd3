-- What each check expected when it ran.

ALTER TABLE core.checks ADD expectation jsonb;
