//! Reads a database URL as PostgreSQL's own programs do.
//!
//! The driver skips what it does not know, so each setting that protects data is translated or
//! refused here first. No message may quote a value, which could be part of the password.

use anyhow::{Context, bail, ensure};
use indexmap::IndexMap;
use percent_encoding::percent_decode_str;
use reqwest::Url;

/// Values by their names in libpq.
pub(super) type Settings = IndexMap<String, String>;

/// The settings that are passed on, with the variables that give them to PostgreSQL's programs.
pub(super) const KNOWN: [(&str, &str); 11] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("dbname", "PGDATABASE"),
    ("options", "PGOPTIONS"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
];
/// Variables that ask for a protection which the driver does not look for.
const GUARDING_VARIABLES: [(&str, &str); 8] = [
    ("requiressl", "PGREQUIRESSL"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
];
/// From the weakest to the strongest.
const SSL_MODES: [&str; 6] = [
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];
const ESCAPE_HINT: &str = "If the password has one of / ? @ %, write those as %2F %3F %40 %25";

/// The settings of each host that the URL names, in order. `variable` reads the environment.
pub(super) fn parse(
    url: &str,
    variable: impl Fn(&str) -> Option<String>,
) -> anyhow::Result<Vec<Settings>> {
    let rest = (url.trim().strip_prefix("postgres://"))
        .or(url.trim().strip_prefix("postgresql://"))
        .context("it must look like postgres://USER:PASSWORD@HOST/DATABASE")?;
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let first_key = query.split('=').next().unwrap_or_default();
    ensure!(
        !(authority.contains(':') && (database.contains('@') || first_key.contains('@'))),
        "it has an @ after the host. {ESCAPE_HINT}"
    );

    let mut settings = Settings::new();
    let (names, ports): (Vec<&str>, Vec<&str>) = hosts.split(',').map(host_and_port).unzip();
    for (key, text) in [
        ("host", names.join(",").as_str()),
        ("port", &ports.join(",")),
        ("user", user),
        ("password", password),
        ("dbname", database.trim_start_matches('/')),
    ] {
        let value = percent_decode_str(text).decode_utf8();
        let value = value.with_context(|| format!("its {key} is not UTF-8. {ESCAPE_HINT}"))?;
        if !value.trim_matches(',').is_empty() {
            settings.insert(key.to_owned(), value.into_owned());
        }
    }
    let mut carrier = Url::parse("postgres://")?;
    carrier.set_query(Some(query));
    for (key, value) in carrier.query_pairs() {
        let (key, mut value) = (libpq_name(&key), value.into_owned());
        if let Some(earlier) = settings.get(&key).filter(|_| key == "options") {
            value = format!("{earlier} {value}");
        }
        settings.insert(key, value);
    }
    let names_a_root = settings.contains_key("sslrootcert");
    let from_environment = [("sslmode", "PGSSLMODE"), ("sslrootcert", "PGSSLROOTCERT")];
    for (key, name) in from_environment.into_iter().chain(GUARDING_VARIABLES) {
        if let Some(value) = variable(name) {
            settings.entry(key.to_owned()).or_insert(value);
        }
    }
    choose_ssl_mode(&mut settings, names_a_root)?;
    let checks_no_name = settings.get("sslmode").is_some_and(|it| it == "verify-ca");
    if checks_no_name && variable("SSL_CERT_FILE").is_none() {
        tracing::warn!(
            "the database's name is not checked, and the system's authorities are trusted besides \
             sslrootcert. Set sslmode=verify-full, or name the only authority in SSL_CERT_FILE"
        );
    }
    drop_others(&mut settings)?;
    for_each_host(settings)
}

fn host_and_port(text: &str) -> (&str, &str) {
    match text.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => (host, port),
        _ => (text, ""),
    }
}

/// Other drivers spell some keys in other ways.
fn libpq_name(key: &str) -> String {
    if key.starts_with("options[") {
        return key.to_owned();
    }
    let key = key.to_lowercase();
    match key.replace(['-', '_'], "").as_str() {
        "sslca" => "sslrootcert".to_owned(),
        "channelbinding" => "channel_binding".to_owned(),
        "tls" | "usessl" => "ssl".to_owned(),
        plain if KNOWN.iter().any(|(known, _)| *known == plain) => plain.to_owned(),
        _ => key,
    }
}

/// Sets `sslmode` to the strongest protection that any setting asks for.
fn choose_ssl_mode(settings: &mut Settings, names_a_root: bool) -> anyhow::Result<()> {
    let rank = |mode: &str| {
        SSL_MODES
            .iter()
            .position(|it| it.eq_ignore_ascii_case(mode))
    };
    let mut chosen = match settings.get("sslmode") {
        Some(mode) => Some(rank(mode).with_context(|| {
            format!("sslmode (or PGSSLMODE) is one of: {}", SSL_MODES.join(", "))
        })?),
        None => None,
    };
    for key in ["ssl", "requiressl"] {
        match settings.shift_remove(key).map(|it| it.to_lowercase()) {
            None => {}
            Some(value) => match value.as_str() {
                "false" | "0" | "off" | "no" | "disable" => {}
                "" | "true" | "1" | "on" | "yes" | "require" => {
                    chosen = chosen.max(rank("require"))
                }
                _ => bail!("{key} is true or false. Use sslmode to say more"),
            },
        }
    }
    let is_socket = settings.get("host").is_some_and(|it| it.starts_with('/'));
    if settings
        .get("channel_binding")
        .is_some_and(|it| it == "require")
        && !is_socket
    {
        chosen = chosen.max(rank("require"));
    }
    match settings.get("sslrootcert").map(String::as_str) {
        Some("system") => {
            settings.shift_remove("sslrootcert");
            chosen = rank("verify-full");
        }
        Some(_) if chosen == rank("require") || chosen.is_none() && names_a_root && !is_socket => {
            chosen = rank("verify-ca");
        }
        _ => {}
    }
    if let Some(chosen) = chosen {
        settings.insert("sslmode".to_owned(), SSL_MODES[chosen].to_owned());
    }
    let is_verified = chosen >= rank("verify-ca");
    for key in ["sslrootcert", "sslcert", "sslkey"] {
        let is_used = is_verified || key != "sslrootcert" && chosen >= rank("require");
        if let Some(path) = settings
            .get(key)
            .filter(|it| is_used && !it.contains("-----BEGIN"))
        {
            std::fs::File::open(path).with_context(|| format!("cannot read {key} {path}"))?;
        }
    }
    Ok(())
}

/// Takes out what the driver does not know. It refuses a protection that Stemma cannot give.
fn drop_others(settings: &mut Settings) -> anyhow::Result<()> {
    let is_passed_on = |key: &str| {
        KNOWN.iter().any(|(known, _)| *known == key)
            || key.starts_with("options[")
            || key == "statement-cache-capacity"
    };
    for (key, value) in settings.iter().filter(|(key, _)| !is_passed_on(key)) {
        match (key.as_str(), value.as_str()) {
            // Hosted providers put it in every URL.
            ("channel_binding", "require") => {
                if settings
                    .get("sslmode")
                    .is_none_or(|mode| mode != "verify-full")
                {
                    tracing::warn!(
                        "channel_binding=require is not supported. The connection is encrypted; \
                         to be sure of the server too, set sslmode=verify-full"
                    );
                }
            }
            ("channel_binding" | "gssencmode", "disable" | "prefer")
            | ("ssl_min_protocol_version", "TLSv1" | "TLSv1.1" | "TLSv1.2")
            | ("sslsni" | "sslcompression" | "sslnegotiation", _)
            | ("application_name" | "connect_timeout" | "target_session_attrs", _) => {}
            _ if ["ssl", "tls", "gss", "krb", "require", "channel"]
                .iter()
                .any(|word| key.contains(word)) =>
            {
                bail!(
                    "Stemma cannot honour the setting {key}. Remove it, and protect the \
                     connection with sslmode=verify-full"
                )
            }
            _ => tracing::warn!(key, "a setting in the database's URL is ignored"),
        }
    }
    settings.retain(|key, _| is_passed_on(key));
    Ok(())
}

fn for_each_host(mut settings: Settings) -> anyhow::Result<Vec<Settings>> {
    let mut list = |key: &str| -> Vec<String> {
        let text = settings.shift_remove(key).unwrap_or_default();
        text.split(',').map(str::to_owned).collect()
    };
    let (hosts, ports) = (list("host"), list("port"));
    ensure!(
        ports.len() == 1 || ports.len() == hosts.len(),
        "give one port, or one for each host"
    );
    let each = hosts.into_iter().zip(ports.into_iter().cycle());
    each.map(|(host, port)| {
        ensure!(
            port.is_empty() || port.parse::<u16>().is_ok(),
            "its port is not a number. {ESCAPE_HINT}"
        );
        let mut settings = settings.clone();
        let own = [("host", host.trim_matches(['[', ']'])), ("port", &port)];
        for (key, value) in own.into_iter().filter(|(_, value)| !value.is_empty()) {
            settings.insert(key.to_owned(), value.to_owned());
        }
        Ok(settings)
    })
    .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str, environment: &[(&str, &str)]) -> Result<String, String> {
        let variable = |name: &str| {
            let found = environment.iter().find(|(known, _)| *known == name);
            found.map(|(_, value)| (*value).to_owned())
        };
        let show = |mut settings: Settings| {
            settings.sort_keys();
            let pairs = settings.iter().map(|(key, value)| format!("{key}={value}"));
            pairs.collect::<Vec<_>>().join(" ")
        };
        match parse(&format!("postgres://{url}"), variable) {
            Ok(hosts) => Ok(hosts.into_iter().map(show).collect::<Vec<_>>().join("; ")),
            Err(error) => Err(format!("{error:#}")),
        }
    }

    #[test]
    fn urls_are_read_as_libpq_reads_them() {
        for (url, expected) in [
            ("", ""),
            ("app@/db?host=/dir", "dbname=db host=/dir user=app"),
            ("%2Fdir/db", "dbname=db host=/dir"),
            ("u:a#b:c@d%2F@h", "host=h password=a#b:c@d/ user=u"),
            ("h?user=a@b", "host=h user=a@b"),
            ("a:1,[::1],b:2", "host=a port=1; host=::1; host=b port=2"),
            ("?host=a,b&port=7", "host=a port=7; host=b port=7"),
            ("h?options=-cx%3D1&options=-cy", "host=h options=-cx=1 -cy"),
            ("h?ssl=true", "host=h sslmode=require"),
            ("h?ssl=false&pgbouncer=true", "host=h"),
            ("h?sslMode=Require", "host=h sslmode=require"),
            ("h?ssl=1&sslmode=verify-full", "host=h sslmode=verify-full"),
            ("h?channel_binding=require", "host=h sslmode=require"),
            ("h?sslrootcert=system", "host=h sslmode=verify-full"),
            (
                "h?sslmode=require&ssl-ca=Cargo.toml",
                "host=h sslmode=verify-ca sslrootcert=Cargo.toml",
            ),
        ] {
            assert_eq!(read(url, &[]).as_deref(), Ok(expected), "{url}");
        }
        let required = read("h", &[("PGREQUIRESSL", "1")]);
        assert_eq!(required.as_deref(), Ok("host=h sslmode=require"));
    }

    #[test]
    fn a_refusal_says_what_to_change_and_never_quotes_the_password() {
        for (url, environment, expected) in [
            ("u:SECRET/x@h/db", None, "%2F"),
            ("u:12/SECRET@h/db", None, "%2F"),
            ("u:12?SECRET@h/db", None, "%3F"),
            ("u:SECRET@h:x", None, "port"),
            ("h?sslmode=requir", None, "verify-full"),
            ("h", Some(("PGSSLMODE", "verify_full")), "PGSSLMODE"),
            ("h", Some(("PGSSLCRL", "list.pem")), "sslcrl"),
            ("h?sslaccept=strict", None, "sslaccept"),
            ("h?gssencmode=require", None, "gssencmode"),
            ("h?require_auth=scram-sha-256", None, "require_auth"),
            ("h?sslpassword=SECRET", None, "sslpassword"),
            ("h?sslrootcert=/none.pem", None, "sslrootcert /none.pem"),
        ] {
            let message = read(url, environment.as_slice()).unwrap_err();
            assert!(message.contains(expected), "{url}: {message}");
            assert!(!message.contains("SECRET"), "{message}");
        }
    }
}
