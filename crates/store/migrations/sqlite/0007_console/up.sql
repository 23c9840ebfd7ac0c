-- Who is signed in to the console. Only the SHA-256 of the cookie is kept.
CREATE TABLE console_session (
    digest TEXT NOT NULL PRIMARY KEY,
    content TEXT NOT NULL,
    expires BIGINT NOT NULL
);

-- Finds all of a member's answers, and not only those that quoted a price.
DROP INDEX quote_by_member;
CREATE INDEX determination_by_member ON determination (member, made) WHERE member IS NOT NULL;
