//! Code systems and value sets for payerd.
