//! The columns of a sheet of policies.

use payerd_sheet::Column;

macro_rules! columns {
    ($($name:ident = $spellings:expr;)*) => {
        $(pub const $name: Column = &$spellings;)*
        pub const ALL: [Column; [$($name),*].len()] = [$($name),*];
    };
}

columns! {
    POLICY = ["Policy", "Policy id", "Policy name"];
    VERSION = ["Version"];
    TITLE = ["Title"];
    FROM = ["From", "Start", "Start date", "Effective", "Effective date", "Effective from"];
    TO = ["To", "End", "End date", "Effective to"];
    PLANS = ["Plans", "Plan"];
    CODES = ["Codes", "Code"];
    SYSTEM = ["Code system", "System"];
    FAMILIES = ["Families", "Family"];
    AUTHORIZATION = ["Authorization", "Authorization needed", "Prior authorization", "Prior auth", "PA required"];
    DOCUMENTATION = ["Documentation"];
    DOCUMENTS = ["Documents", "Document"];
    LIMIT = ["Limit"];
    APPROVAL = ["Approval lasts"];
    EXEMPT = ["Exempt providers", "Gold card"];
    FORM = ["Form", "Questionnaire"];
    ADAPTIVE = ["Adaptive"];
    LINK = ["Link"];
    INSTRUCTIONS = ["Instructions"];
    ALTERNATIVES = ["Alternatives"];
    COMPANIONS = ["Companions"];
    APP = ["App"];
    CLAIM_FORM = ["Claim form"];
    CRITERION = ["Criterion", "Criteria"];
    KIND = ["Kind"];
    EVIDENCE = ["Evidence codes"];
    TEST = ["Test"];
    UNIT = ["Unit"];
    WITHIN = ["Within"];
    QUESTION = ["Question"];
    GROUP = ["Any of", "Group"];
    LIBRARY = ["Library"];
    DEFINITION = ["Definition"];
    LINK_ID = ["Link id"];
    NOTES = ["Notes", "Note", "Comments", "Remarks", "Source"];
}

/// The columns of a criterion, by the part of `policy-criterion` that each fills.
pub(crate) const OF_CRITERION: [(&str, Column); 11] = [
    ("text", CRITERION),
    ("kind", KIND),
    ("code", EVIDENCE),
    ("test", TEST),
    ("unit", UNIT),
    ("within", WITHIN),
    ("question", QUESTION),
    ("group", GROUP),
    ("library", LIBRARY),
    ("definition", DEFINITION),
    ("linkId", LINK_ID),
];
