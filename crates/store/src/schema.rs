//! The tables that `migrations/` makes, as diesel sees them.

diesel::table! {
    resource (number) {
        number -> BigInt,
        resource_type -> Text,
        id -> Text,
        latest -> BigInt,
        deleted -> Bool,
    }
}

diesel::table! {
    resource_version (sequence) {
        sequence -> BigInt,
        resource -> BigInt,
        resource_type -> Text,
        id -> Text,
        version -> BigInt,
        updated -> BigInt,
        change -> Text,
        member -> Text,
        content -> Nullable<Text>,
    }
}

diesel::table! {
    patient_record (patient, resource_type, resource) {
        patient -> Text,
        resource_type -> Text,
        resource -> BigInt,
        sequence -> BigInt,
    }
}

diesel::table! {
    search_value (path, value, resource) {
        path -> Integer,
        value -> Binary,
        resource -> BigInt,
    }
}

diesel::table! {
    job (id) {
        id -> Text,
        kind -> Text,
        status -> Text,
        created -> BigInt,
        request -> Text,
        state -> Text,
        ended -> Nullable<BigInt>,
        types -> Text,
        owner -> Nullable<Text>,
        parent -> Text,
        turn -> BigInt,
        leased_until -> BigInt,
    }
}

diesel::table! {
    job_line (number) {
        number -> BigInt,
        job -> Text,
        file -> Text,
        content -> Text,
    }
}

diesel::table! {
    determination (assertion_id) {
        assertion_id -> Text,
        made -> BigInt,
        member -> Nullable<Text>,
        coverage -> Nullable<Text>,
        order_reference -> Nullable<Text>,
        service -> Nullable<Text>,
        answer -> Binary,
        quoted_family -> Nullable<Text>,
    }
}

diesel::table! {
    hook_message (number) {
        number -> BigInt,
        kind -> Text,
        subject -> Text,
        received -> BigInt,
        service -> Text,
        request -> Binary,
        answer -> Nullable<Binary>,
    }
}

diesel::table! {
    patient_link (patient) {
        patient -> Text,
        member -> Text,
        is_sure -> Bool,
    }
}

diesel::table! {
    delivered (delivery, resource) {
        delivery -> Text,
        resource -> Text,
    }
}

diesel::joinable!(resource -> resource_version (latest));
diesel::joinable!(patient_record -> resource_version (sequence));
diesel::allow_tables_to_appear_in_same_query!(resource, resource_version, patient_record);
diesel::allow_tables_to_appear_in_same_query!(job, job_line);
