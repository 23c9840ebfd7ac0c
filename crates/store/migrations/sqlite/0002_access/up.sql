-- Registered partners. Each has its public keys either by value or by URL.
CREATE TABLE client (
    id TEXT NOT NULL PRIMARY KEY,
    jwks TEXT,
    jwks_url TEXT,
    cds_issuer TEXT, -- the iss of its CDS Hooks calls
    scopes TEXT NOT NULL, -- separated by spaces, as are hosts
    hosts TEXT NOT NULL
);
CREATE UNIQUE INDEX client_by_cds_issuer ON client (cds_issuer);

-- Only a token's SHA-256 is kept, so a copy of the database lets nobody in.
CREATE TABLE access_token (
    digest TEXT NOT NULL PRIMARY KEY,
    client TEXT NOT NULL,
    scopes TEXT NOT NULL,
    expires BIGINT NOT NULL
);
CREATE INDEX access_token_by_expiry ON access_token (expires);

-- The jti of each JWT that a client has used, until the JWT expires.
CREATE TABLE spent_jwt (
    client TEXT NOT NULL,
    jti TEXT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (client, jti)
);
CREATE INDEX spent_jwt_by_expiry ON spent_jwt (expires);

-- Who asked for the job. Null if the server had no authentication.
ALTER TABLE job ADD COLUMN owner TEXT;
