-- What pricing and benefits keep beside the resources: price tables, graphs, purchases, signals and paid claims.
CREATE TABLE benefit_record (
    kind TEXT COLLATE "C" NOT NULL,
    owner TEXT COLLATE "C" NOT NULL, -- a member, a household, or empty
    id TEXT COLLATE "C" NOT NULL,
    content TEXT NOT NULL,
    PRIMARY KEY (kind, owner, id)
);

-- Finds the price that was quoted when a claim arrives. Only answers with a price at a named provider are in it.
ALTER TABLE determination ADD COLUMN quoted_family TEXT;
CREATE INDEX quote_by_member ON determination (member, made) WHERE quoted_family IS NOT NULL;
