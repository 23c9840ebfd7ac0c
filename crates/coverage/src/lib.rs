//! Plans, policies and the coverage determination of payerd.
