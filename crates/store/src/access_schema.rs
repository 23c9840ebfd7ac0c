//! The tables of access control, as diesel sees them.

diesel::table! {
    client (id) {
        id -> Text,
        jwks -> Nullable<Text>,
        jwks_url -> Nullable<Text>,
        cds_issuer -> Nullable<Text>,
        scopes -> Text,
        hosts -> Text,
        crd_version -> Nullable<Text>,
        is_submitter -> Bool,
        party -> Nullable<Text>,
    }
}

diesel::table! {
    access_token (digest) {
        digest -> Text,
        client -> Text,
        scopes -> Text,
        expires -> BigInt,
    }
}

diesel::table! {
    spent_jwt (client, jti) {
        client -> Text,
        jti -> Text,
        expires -> BigInt,
    }
}
