//! Writes and reads page cursors.
//!
//! A cursor holds a row's sort values and its number. Rows are numbered whether or not the caller
//! may see them, so the gaps between numbers would count hidden resources and drafts. Callers from
//! whom anything is hidden get the number encrypted.

use std::fmt;
use std::sync::Arc;

use aes::Aes256;
use aes::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::params::Param;
use crate::error::Result;
use crate::model::access::{Caller, Role};
use crate::model::query::{Cursor, SortKey};
use crate::model::read::{HistoryScope, ReadTarget};
use crate::model::system::System;

/// The database's key for cursors, which all its servers share.
pub struct CursorKey {
    cipher: Aes256,
    /// Whether every caller may send plain numbers, as the first release handed them out.
    accepts_plain: bool,
}

impl CursorKey {
    pub fn new(secret: [u8; 32], accepts_plain: bool) -> Self {
        Self {
            cipher: Aes256::new(&secret.into()),
            accepts_plain,
        }
    }
}

impl fmt::Debug for CursorKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CursorKey")
    }
}

/// The cursors of one collection, for one caller.
#[derive(Debug)]
pub struct Cursors {
    key: Arc<CursorKey>,
    /// Names the collection. It is encrypted along with each number, so that the known numbers of
    /// one list cannot be matched to another's.
    collection: String,
    are_plain: bool,
}

fn sees_everything(caller: &Caller) -> bool {
    caller.has(Role::Previewer) && caller.types.is_none()
}

impl Cursors {
    pub fn of_content(key: &Arc<CursorKey>, caller: &Caller, target: &ReadTarget) -> Self {
        let collection = match target {
            ReadTarget::Collection(ty) => ty.key.to_string(),
            ReadTarget::Across(_) => "search".to_owned(),
            ReadTarget::Related(ty, id, field) => {
                format!("{} {} {id}", ty.key, field.inverse.is_some())
            }
            ReadTarget::History(ty, id, scope) => {
                format!("{} past {} {id}", ty.key, *scope == HistoryScope::Versions)
            }
            _ => return Self::none(key),
        };
        Self {
            key: key.clone(),
            collection,
            are_plain: sees_everything(caller),
        }
    }

    /// A change's id is also its cursor.
    pub fn of_system(key: &Arc<CursorKey>, caller: &Caller, system: System) -> Self {
        let are_plain = system == System::Changes || sees_everything(caller);
        Self {
            key: key.clone(),
            collection: system.segment().to_owned(),
            are_plain,
        }
    }

    /// For a reply that has no pages.
    pub fn none(key: &Arc<CursorKey>) -> Self {
        Self {
            key: key.clone(),
            collection: String::new(),
            are_plain: false,
        }
    }

    fn label(&self) -> [u8; 8] {
        let digest = Sha256::digest(&self.collection);
        std::array::from_fn(|index| digest[index])
    }

    fn encrypt(&self, position: i64) -> String {
        let mut block = aes::Block::default();
        block[..8].copy_from_slice(&self.label());
        block[8..].copy_from_slice(&position.to_be_bytes());
        self.key.cipher.encrypt_block(&mut block);
        URL_SAFE_NO_PAD.encode(block)
    }

    fn decrypt(&self, text: &str) -> Option<i64> {
        let mut block = aes::Block::try_from(URL_SAFE_NO_PAD.decode(text).ok()?.as_slice()).ok()?;
        self.key.cipher.decrypt_block(&mut block);
        block[8..]
            .try_into()
            .ok()
            .filter(|_| block[..8] == self.label())
            .map(i64::from_be_bytes)
    }

    pub fn encode(&self, cursor: &Cursor) -> String {
        let position = if self.are_plain {
            json!(cursor.position)
        } else {
            json!(self.encrypt(cursor.position))
        };
        match position {
            _ if !cursor.values.is_empty() => {
                URL_SAFE_NO_PAD.encode(json!([cursor.values, position]).to_string())
            }
            Value::String(encrypted) => encrypted,
            number => number.to_string(),
        }
    }

    pub fn decode(&self, param: &Param, sort: &[SortKey]) -> Result<Cursor> {
        let is_decimal = |text: &str| {
            let digits = text.strip_prefix('-').unwrap_or(text).replacen('.', "", 1);
            (1..1000).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit())
        };
        let fits = |(value, key): (&Option<String>, &SortKey)| {
            value.as_deref().is_none_or(|value| {
                if key.kind.compares_as_text() {
                    !value.contains('\0')
                } else {
                    is_decimal(value)
                }
            })
        };
        let read = || {
            let (values, position): (Vec<Option<String>>, Value) = match sort {
                [] => (
                    Vec::new(),
                    param
                        .value
                        .parse::<i64>()
                        .map_or_else(|_| json!(param.value), Value::from),
                ),
                _ => serde_json::from_slice(&URL_SAFE_NO_PAD.decode(&param.value).ok()?).ok()?,
            };
            let position = match position {
                Value::String(encrypted) => self.decrypt(&encrypted)?,
                number => number
                    .as_i64()
                    .filter(|_| self.key.accepts_plain || self.are_plain)?,
            };
            (values.len() == sort.len() && values.iter().zip(sort).all(fits))
                .then_some(Cursor { values, position })
        };
        read().ok_or_else(|| param.bad("It is not a cursor of this collection and sort."))
    }
}
