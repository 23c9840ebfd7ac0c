-- When a job completed or failed. It expires some time after.
ALTER TABLE job ADD COLUMN ended BIGINT;
-- The types that it reads or writes, which its owner's token must cover. Separated by spaces.
ALTER TABLE job ADD COLUMN types TEXT NOT NULL DEFAULT '';

-- Whether the client is confined to the data that it submits.
ALTER TABLE client ADD COLUMN is_submitter BOOLEAN NOT NULL DEFAULT FALSE;

-- A submitted Patient, and the plan's member that it is or may be.
CREATE TABLE patient_link (
    patient TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    member TEXT COLLATE "C" NOT NULL,
    is_sure BOOLEAN NOT NULL
);
CREATE INDEX link_by_member ON patient_link (member);

-- The resources that came in each delivery which a later one may replace.
CREATE TABLE delivered (
    delivery TEXT COLLATE "C" NOT NULL,
    resource TEXT COLLATE "C" NOT NULL, -- Type/id
    PRIMARY KEY (delivery, resource)
);
CREATE INDEX delivered_by_resource ON delivered (resource);
