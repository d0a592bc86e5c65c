//! What a rendering was made from, so that a change to anything else need not discard it.

use super::ids::{ResourceKey, TypeKey};

/// A resource or a whole type. Several share a slot, which only costs a needless miss.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source(pub u16);

const TYPE_SLOTS: i64 = 1 << 10;

impl Source {
    pub const SLOTS: usize = 1 << 16;

    pub fn resource(key: ResourceKey) -> Self {
        Self((TYPE_SLOTS + key.rem_euclid(Self::SLOTS as i64 - TYPE_SLOTS)) as u16)
    }

    /// Any resource of the type, present or future.
    pub fn any_of(key: TypeKey) -> Self {
        Self(i64::from(key).rem_euclid(TYPE_SLOTS) as u16)
    }
}
