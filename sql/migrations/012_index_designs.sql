-- Indexes that read other indexes.

ALTER TABLE core.indexes ADD COLUMN reads text[] NOT NULL DEFAULT '{}';
