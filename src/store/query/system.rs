//! Lists the server's own collections.

use sqlx::Row as _;

use super::fields::Row;
use super::paging::Collection;
use crate::error::{Code, Result, quoted};
use crate::model::query::{Listing, Page, Selection};
use crate::model::system::{System, SystemRow};
use crate::model::view::View;
use crate::store::codec::from_json;
use crate::store::schedules::VOIDED_BY;
use crate::store::{Session, reviews};

const SUBJECT: &str = "'branch', (SELECT name FROM branches WHERE key = x.branch),
    'resourceType', (SELECT t.name FROM resources s JOIN types t ON t.key = s.type
        WHERE s.key = (SELECT coalesce(original, key) FROM resources WHERE key = x.resource)),
    'resourceId', (SELECT coalesce(id, former_id) FROM resources WHERE key = x.resource)";

const TYPES: &str =
    "(SELECT jsonb_agg(t.name ORDER BY t.name) FROM types t WHERE t.key = ANY(x.types))";
/// That of a translation, and else null.
const LOCALE: &str =
    "(SELECT locale FROM resources WHERE key = x.resource AND original IS NOT NULL)";

/// SQL for a collection's table, and for the key, the id and the attributes of its row `x`.
fn source(system: System) -> (&'static str, &'static str, &'static str, String) {
    match system {
            System::Branches => (
                "branches",
                "key",
                "name",
                "'description', description, 'state', state, 'author', author,
                 'createdAt', instant_text(created_at), 'closedAt', instant_text(closed_at)"
                    .to_owned(),
            ),
            System::Schedules => (
                "schedules",
                "key",
                "id",
                format!(
                    "'at', instant_text(at), 'action', action, {SUBJECT}, 'locale', {LOCALE}, 'revision',
                     revision_text(revision),
                     'state', state, 'error', error, 'author', author, 'ranAt',
                     instant_text(ran_at)"
                ),
            ),
            System::PendingSchedules => (
                "schedules",
                "key",
                "id",
                format!(
                    "'at', instant_text(at), 'action', action, {SUBJECT}, 'locale', {LOCALE}, 'revision',
                     revision_text(revision),
                     'author', author, 'voidedBy', {VOIDED_BY}"
                ),
            ),
            System::Tokens => (
                "tokens",
                "key",
                "name",
                format!(
                    "'name', name, 'role', role, {SUBJECT},
                     'types', {TYPES}, 'author', (SELECT name FROM people WHERE key = x.maker),
                     'createdAt', instant_text(created_at), 'expiresAt', instant_text(expires_at)"
                ),
            ),
            System::Users => ("people", "key", "id", format!(
                "'email', email, 'name', name, 'role', role, 'types', {TYPES}, 'issuer', issuer,
                 'disabled', is_disabled, 'createdAt', instant_text(created_at),
                 'state', CASE WHEN is_disabled THEN 'disabled'
                    WHEN email IS NULL OR password_hash IS NOT NULL THEN 'active'
                    WHEN invitation_hash IS NOT NULL AND invited_until > now() THEN 'invited'
                    ELSE 'expired' END"
            )),
            System::Reviews => ("reviews", "key", "id", format!(
                "{SUBJECT}, 'locale', {LOCALE}, 'revision', revision_text(revision), 'note', note,
                 'state', {}, 'reply', reply, 'author', author, 'reviewer', reviewer,
                 'createdAt', instant_text(created_at), 'decidedAt', instant_text(decided_at)",
                reviews::state()
            )),
            System::Changes => (
                "events",
                "position",
                "position::text",
                format!(
                    "'event', CASE WHEN {LOCALE} IS NULL OR kind LIKE 'review-%' THEN kind
                 ELSE 'translation-' || kind END,
                     {SUBJECT}, 'locale', {LOCALE}, 'revision', revision_text(revision),
                     'at', instant_text(at), 'author', author, 'public', public"
                ),
            ),
        }
}

impl Session {
    pub async fn find_system(
        &mut self,
        view: &View,
        system: System,
        id: &str,
    ) -> Result<SystemRow> {
        let selection = Selection {
            page: Page::first(1),
            ..Selection::default()
        };
        let row = self
            .list_system(view, system, Some(id), &selection)
            .await?
            .rows
            .pop();
        row.map(|(row, _)| row).ok_or_else(|| {
            Code::NotFound.because(format!(
                "There is no {} in {}.",
                quoted(id),
                system.segment()
            ))
        })
    }

    /// The rows within the caller's types; with `id`, only that one.
    pub async fn list_system(
        &mut self,
        view: &View,
        system: System,
        id: Option<&str>,
        selection: &Selection,
    ) -> Result<Listing<SystemRow>> {
        let mut sql = self.sql(view);
        let (table, key, name, attributes) = source(system);
        let mut condition = String::from(match system {
            System::Tokens => "revoked_at IS NULL",
            System::PendingSchedules => "state = 'pending'",
            _ => "true",
        });
        if let Some(types) = &view.caller.types {
            let types = sql.bind(types);
            condition += &match system {
                System::Branches => String::new(),
                System::Schedules
                | System::PendingSchedules
                | System::Tokens
                | System::Users
                | System::Reviews => {
                    format!(" AND types <@ {types}")
                }
                System::Changes => format!(
                    " AND (resource IS NULL OR (SELECT type FROM resources WHERE key = (
                     SELECT coalesce(original, key) FROM resources WHERE key = x.resource)) = ANY({types}))"
                ),
            };
        }
        match (id, system) {
            (Some(id), System::Changes) => {
                condition += &format!(
                    " AND position = {}",
                    sql.bind(id.parse::<i64>().unwrap_or(0))
                )
            }
            (Some(id), _) => condition += &format!(" AND {name} = {}", sql.bind(id)),
            (None, _) => {}
        }
        let collection = Collection {
            is_whole: false,
            row: Row::System("item".into()),
            from: format!(
                "(SELECT {key} AS place, {name} AS id, jsonb_build_object({attributes}) AS brief
                 FROM {table} x WHERE {condition}) item"
            ),
            condition: "true".into(),
            position: "item.place".into(),
            newest_first: false,
            equal_position: None,
            locale: None,
            columns: "item.id, item.brief".into(),
        };
        let page = sql.page(&collection, selection, (&[], None));
        let text = format!(
            "SELECT p.id, p.brief::text, {} FROM (SELECT) one{}",
            page.columns, page.joins
        );
        let rows = self.fetch(text, sql).await?;
        Listing::decode(rows, selection, |row| {
            Ok(SystemRow {
                id: row.try_get("id")?,
                attributes: from_json(row.try_get("brief")?)?,
            })
        })
    }
}
