-- For another payer, or a provider with attributed members: its role, a space, and its identifier as system|value.
ALTER TABLE client ADD COLUMN party TEXT;

-- The cards that a member match was asked for in vain. Both columns are hashes.
CREATE TABLE failed_match (
    person TEXT COLLATE "C" NOT NULL,
    card TEXT COLLATE "C" NOT NULL,
    tried BIGINT NOT NULL,
    PRIMARY KEY (person, card)
);
CREATE INDEX failed_match_by_time ON failed_match (tried);

-- The revisions of requests for prior authorization that have yet to be written as an ExplanationOfBenefit.
CREATE TABLE unpublished_prior_auth (
    id TEXT COLLATE "C" NOT NULL,
    revision BIGINT NOT NULL,
    PRIMARY KEY (id, revision)
);
