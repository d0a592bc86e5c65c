//! The options of an import. Their comments are the command's help.

use std::path::PathBuf;

use clap::Args;
use encoding_rs::Encoding;

use super::spelling::{DateOrder, Decimal};
use crate::model::ids::check_id;
use crate::model::schema::{ContentType, Schema};
use crate::model::view::Version;

/// How a source is read. `stemma init` takes these too.
#[derive(Args)]
pub struct Reading {
    /// The column of a CSV file that holds the ids [default: id]
    #[arg(long, value_name = "COLUMN", requires = "type_name")]
    pub id: Option<String>,
    /// A further folder that the paths of files are under; it can be repeated
    #[arg(long, value_name = "DIR", requires = "type_name")]
    pub files: Vec<PathBuf>,
    /// How to read a date such as 03/04/2025
    #[arg(long, requires = "type_name")]
    pub date_order: Option<DateOrder>,
    /// How to read a number such as 1,234
    #[arg(long, requires = "type_name")]
    pub decimal: Option<Decimal>,
    /// The encoding of text that is not UTF-8, such as windows-1250 [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding, requires = "type_name")]
    pub encoding: Option<&'static Encoding>,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("it is none of the encodings that browsers know, such as windows-1252 or shift_jis")
}

#[derive(Args)]
pub struct Options {
    /// Import a CSV file or a folder of Markdown as resources of this type
    #[arg(long = "type", value_name = "NAME")]
    pub type_name: Option<String>,
    /// Make a version of each commit that changed a Markdown file
    #[arg(long, requires = "type_name")]
    pub git: bool,
    /// The language of the source. Resources whose original is in another get a translation
    #[arg(long, value_name = "TAG", requires = "type_name")]
    pub locale: Option<String>,
    /// Save drafts, and publish nothing
    #[arg(long, requires = "type_name", conflicts_with = "branch")]
    pub draft: bool,
    /// Save on this branch, which is opened if it is new
    #[arg(long, value_name = "NAME", requires = "type_name")]
    pub branch: Option<String>,
    /// Save as drafts those that say "draft: true" or "published: false"
    #[arg(long, requires = "type_name")]
    pub hold_drafts: bool,
    /// Check everything and report the counts, but change nothing
    #[arg(long, requires = "type_name")]
    pub dry_run: bool,
    /// Send a column or key to a field of another name
    #[arg(long, value_name = "COLUMN=FIELD", requires = "type_name")]
    pub map: Vec<String>,
    /// Leave a column or key out
    #[arg(long, value_name = "COLUMN", requires = "type_name")]
    pub skip: Vec<String>,
    /// Take this column's values as paths of files that hold the text
    #[arg(long, value_name = "COLUMN", requires = "type_name")]
    pub read: Vec<String>,
    /// The field for the text after the front matter [default: body]
    #[arg(long, value_name = "FIELD", requires = "type_name")]
    pub body: Option<String>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Options {
    /// The locale that is written, as the configuration spells it.
    pub fn locale(
        &self,
        schema: &'static Schema,
        ty: &ContentType,
    ) -> anyhow::Result<Option<&'static str>> {
        let Some(tag) = &self.locale else {
            return Ok(None);
        };
        let index = schema
            .find_locale(tag)
            .map_err(|why| anyhow::anyhow!("--locale: {why}"))?;
        anyhow::ensure!(
            ty.is_localized || index == 0,
            "--locale: {} has no localized field. Mark some with localized = true",
            ty.name()
        );
        Ok(Some(schema.locales[index].tag.as_str()).filter(|_| ty.is_localized))
    }

    /// The view that is written to.
    pub fn version(&self) -> anyhow::Result<Version> {
        Ok(match &self.branch {
            Some(name) => {
                check_id(name).map_err(|why| anyhow::anyhow!("--branch: {why}"))?;
                Version::Branch(name.clone())
            }
            None if self.draft => Version::WorkingCopy,
            None => Version::Latest,
        })
    }
}
