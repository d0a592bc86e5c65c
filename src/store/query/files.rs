//! Decides who may download a file: whoever may read a revision that holds it, of the resource or
//! of a translation.

use sqlx::Row as _;

use super::{Sql, among, any_of, name_list, stored_members};
use crate::error::Result;
use crate::model::file::{Focus, Sha256};
use crate::model::ids::ResourceKey;
use crate::model::schema::ContentType;
use crate::model::view::View;
use crate::store::Session;
use crate::store::files::{FILE_COLUMNS, StoredFile};

/// A file as a URL names it.
pub struct FileRequest<'a> {
    pub ty: &'static ContentType,
    pub id: &'a str,
    pub sha256: Sha256,
    pub mark: FileMark<'a>,
}

/// What the revision must say of the file, so that nobody can choose a name or a crop of their own.
pub enum FileMark<'a> {
    Filename(&'a str),
    Focus(Focus),
    None,
}

impl Sql<'_> {
    /// Whether a pin can show the caller the past version `r` of `s`, whose files must open too. The
    /// pin is in a revision that the caller may read, or that can itself be pinned.
    fn is_shown_by_a_pin(&mut self, ty: &ContentType) -> String {
        let schema = self.view.schema;
        let pins = schema.relationships(|it| it.pin && it.to.contains(&ty.names.current));
        let pins = pins.into_iter().map(|(owner, field)| {
            let is_readable = match owner.is_pinned {
                true => self.may_follow_pin("holder", "owner"),
                false => self.may_read_among(&[owner], "holder", "owner"),
            };
            format!(
                "EXISTS (SELECT FROM mentions m, resources owner, revisions holder
                 WHERE m.target = s.key AND m.field IN ({}) AND owner.key = m.resource
                 AND owner.type = {} AND holder.resource = owner.key AND {is_readable}
                 AND {} @> jsonb_build_array(jsonb_build_object('k', s.key, 'r', r.id)))",
                name_list(&field.names),
                owner.key,
                stored_members("owner.key", "holder.id", &field.names)
            )
        });
        let pins = any_of(&Vec::from_iter(pins));
        format!("{} AND {pins}", self.may_follow_pin("r", "s"))
    }
}

impl Session {
    /// The file and its resource, if the caller may download it.
    pub async fn readable_file(
        &mut self,
        view: &View,
        request: &FileRequest<'_>,
    ) -> Result<Option<(ResourceKey, StoredFile)>> {
        let (mut sql, ty) = (self.sql(view), request.ty);
        let fields = Vec::from_iter(ty.files().flat_map(|attribute| attribute.names.all()));
        let (fields, id, sha256) = (
            sql.bind(fields),
            sql.bind(request.id),
            sql.bind(request.sha256),
        );
        let mark = match request.mark {
            FileMark::Filename(name) => format!("u.filename = {}", sql.bind(name)),
            FileMark::Focus(focus) => format!("u.focus = {}", sql.bind(focus.to_string())),
            FileMark::None => "true".to_owned(),
        };
        let is_of_type = among(
            "s.type",
            view.schema.families(&[ty]).iter().map(|it| it.key),
        );
        let localized = ty
            .files()
            .filter(|it| it.localized)
            .flat_map(|it| it.names.all());
        let localized = sql.bind(Vec::from_iter(localized));
        let select = format!(
            "SELECT coalesce(s.original, s.key) AS key, {FILE_COLUMNS} FROM resources s, files f
             WHERE s.id = {id} AND {is_of_type} AND f.sha256 = {sha256} AND EXISTS (
                SELECT FROM file_uses u, revisions r WHERE u.sha256 = f.sha256 AND u.resource = s.key
                AND u.field = ANY({fields}) AND (s.original IS NULL OR u.field = ANY({localized}))
                AND {mark} AND r.resource = s.key AND r.id = u.revision
                AND ({} OR {}) OFFSET 0) LIMIT 1",
            sql.may_read_among(&[ty], "r", "s"),
            sql.is_shown_by_a_pin(ty)
        );
        let row = self.fetch(select, sql).await?.pop();
        row.map(|row| Ok((row.try_get("key")?, StoredFile::decode(&row)?)))
            .transpose()
    }
}
