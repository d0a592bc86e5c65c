//! `stemma init`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::{Args, ValueEnum};

use super::Places;
use crate::config::{Config, DEFAULT_FILE, STARTER};
use crate::importing::{Reading, Source, infer};
use crate::model::ids::is_plain_name;

#[derive(Args)]
pub struct Options {
    /// A CSV file or a folder of Markdown to infer a type from
    #[arg(long, value_name = "SOURCE", requires = "type_name")]
    from: Option<PathBuf>,
    /// The name of that type
    #[arg(long = "type", value_name = "NAME", requires = "from")]
    type_name: Option<String>,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(places: &Places, options: &Options) -> anyhow::Result<()> {
    let path = places.config.as_deref().unwrap_or(Path::new(DEFAULT_FILE));
    let stemma = match &places.config {
        Some(path) => format!("stemma --config {}", for_shell(&path.to_string_lossy())),
        None => "stemma".to_owned(),
    };
    let mut out = std::io::stdout();
    match options.from.as_deref().zip(options.type_name.as_deref()) {
        Some((source, name)) => {
            let arguments = add_type(path, source, name, &options.reading)?;
            let arguments = Vec::from_iter(arguments.iter().map(|it| for_shell(it))).join(" ");
            writeln!(
                out,
                "Added the type {name} to {}. Look it over, then run:",
                path.display()
            )?;
            writeln!(out, "  {stemma} import {arguments}\n  {stemma} serve")?;
        }
        None => {
            match File::create_new(path).and_then(|mut file| file.write_all(STARTER.as_bytes())) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    bail!(
                        "{} exists, and is left as it is. --from and --type add a type to it",
                        path.display()
                    )
                }
                result => result.with_context(|| format!("cannot write {}", path.display()))?,
            }
            writeln!(
                out,
                "Wrote {}, with the types of a blog. Change it as you like, then run:",
                path.display()
            )?;
            writeln!(
                out,
                "  {stemma} serve\nIt prints a token, and the address of the console. To bring content along:"
            )?;
            writeln!(out, "  {stemma} import FOLDER_OR_CSV --type posts")?;
        }
    }
    Ok(())
}

fn for_shell(word: &str) -> String {
    match word
        .chars()
        .all(|c| c.is_alphanumeric() || "-_./:=".contains(c))
    {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Appends the type to the configuration, and returns the arguments that import the source.
fn add_type(
    path: &Path,
    from: &Path,
    name: &str,
    reading: &Reading,
) -> anyhow::Result<Vec<String>> {
    ensure!(
        is_plain_name(name),
        "--type takes up to 100 ASCII letters, digits, - and _"
    );
    let (origin, folder) = (path.display().to_string(), path.parent().unwrap_or(path));
    let exists = path.symlink_metadata().is_ok();
    let before = if exists {
        crate::text::read(path)?
    } else {
        String::new()
    };
    let config = Config::parse(&before, &origin, folder)?;
    ensure!(
        config.schema.named(name).is_none(),
        "{origin} has a type {name}, which is left as it is. Choose another name"
    );
    let inferred = infer(&Source::open(from, reading, &config.limits)?, reading, name)?;
    let added = format!("{}{}", if exists { "\n" } else { "" }, inferred.toml);
    Config::parse(&(before + &added), &origin, folder).with_context(|| {
        format!(
            "this type does not go with the rest:\n\n{}\n",
            inferred.toml
        )
    })?;
    append(path, &added).with_context(|| format!("cannot write {origin}"))?;

    let mut arguments = vec![
        from.to_string_lossy().into_owned(),
        "--type".into(),
        name.into(),
    ];
    let named =
        |value: Option<clap::builder::PossibleValue>| value.map(|it| it.get_name().to_owned());
    let given = [
        ("--id", reading.id.clone()),
        (
            "--date-order",
            named(reading.date_order.and_then(|it| it.to_possible_value())),
        ),
        (
            "--decimal",
            named(reading.decimal.and_then(|it| it.to_possible_value())),
        ),
        (
            "--encoding",
            reading.encoding.map(|it| it.name().to_owned()),
        ),
    ];
    let folders = reading
        .files
        .iter()
        .map(|it| ("--files", Some(it.to_string_lossy().into_owned())));
    arguments.extend(
        given
            .into_iter()
            .chain(folders)
            .filter_map(|(option, value)| Some([option.into(), value?]))
            .flatten(),
    );
    arguments.extend(inferred.arguments);
    Ok(arguments)
}

/// In the file's own encoding and line ends. Its bytes stay as they are.
fn append(path: &Path, text: &str) -> anyhow::Result<()> {
    let before = std::fs::read(path).unwrap_or_default();
    let encoding = crate::text::marked_encoding(&before)?.unwrap_or(encoding_rs::UTF_8);
    let old = encoding.decode(&before).0;
    let text = format!(
        "{}{text}",
        if old.is_empty() || old.ends_with(['\n', '\r']) {
            ""
        } else {
            "\n"
        }
    );
    let text = if old.contains("\r\n") {
        text.replace('\n', "\r\n")
    } else {
        text
    };
    let bytes = match encoding.name() {
        "UTF-16LE" => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        "UTF-16BE" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    };
    Ok(File::options()
        .create(true)
        .append(true)
        .open(path)?
        .write_all(&bytes)?)
}
