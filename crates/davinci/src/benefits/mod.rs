//! Prices, purchases, guidance and claims: the operations of the pricing core.

pub mod prices;
mod records;
