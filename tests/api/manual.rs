//! Runs the manual's curl examples, page by page, against the demo.

use crate::support::*;

const END: &str = "END-OF-EXAMPLE";

fn pages() -> Vec<(String, String)> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs"))
        .unwrap()
        .map(|it| it.unwrap().path());
    let read = |path: std::path::PathBuf| {
        (
            path.file_name().unwrap().to_str().unwrap().to_owned(),
            std::fs::read_to_string(&path).unwrap(),
        )
    };
    files
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .map(read)
        .collect()
}

/// Each shell example that calls the API, with the reply that the page shows for its last request.
fn examples(page: &str) -> Vec<(&str, Option<&str>)> {
    let blocks: Vec<&str> = page.split("```").skip(1).step_by(2).collect();
    let is_request = |script: &&str| script.contains("$API") || script.starts_with("edit ");
    let example = |(index, block): (usize, &&'_ str)| -> Option<usize> {
        block.strip_prefix("sh\n").filter(is_request).map(|_| index)
    };
    let with_reply = |index: usize| {
        (
            &blocks[index][3..],
            blocks
                .get(index + 1)
                .and_then(|next| next.strip_prefix("json\n")),
        )
    };
    blocks
        .iter()
        .enumerate()
        .filter_map(example)
        .map(with_reply)
        .collect()
}

/// Whether `shown` is a shortened form of `real`.
fn shortens(shown: &Value, real: &Value) -> bool {
    match (shown, real) {
        (Value::Object(shown), Value::Object(real)) => shown
            .iter()
            .all(|(name, it)| real.get(name).is_some_and(|real| shortens(it, real))),
        (Value::Array(shown), Value::Array(real)) => {
            shown.len() == real.len() && shown.iter().zip(real).all(|(a, b)| shortens(a, b))
        }
        (Value::String(shown), Value::String(real)) => shown
            .strip_suffix('…')
            .map_or(shown == real, |start| real.starts_with(start)),
        _ => shown == real,
    }
}

#[test]
fn every_example_works_and_gets_the_reply_that_is_shown() {
    let helper = include_str!("../../docs/api.md")
        .lines()
        .find(|line| line.starts_with("api()"))
        .unwrap();
    let mut count = 0;
    for (name, page) in pages()
        .iter()
        .filter(|(_, page)| !examples(page).is_empty())
    {
        let server = Database::new(include_str!("../../config/stemma.toml"))
            .serve_with(&[("STEMMA_DEMO", "1")]);
        let page = page.replace("localhost:8080", &server.address);
        let script: String = examples(&page)
            .iter()
            .map(|(script, _)| format!("{script}echo {END}\n"))
            .collect();
        let mut shell = std::process::Command::new("sh");
        shell
            .args(["-ec", &format!("{helper}\n{script}")])
            .env("no_proxy", "*")
            .env("TOKEN", ADMIN_SECRET);
        let output = succeeded(
            shell
                .env("API", format!("http://{}/jsonapi", server.address))
                .output()
                .unwrap(),
        );
        for ((script, shown), output) in examples(&page).into_iter().zip(output.split(END)) {
            let mut replies: Vec<Value> = serde_json::Deserializer::from_str(output)
                .into_iter()
                .map(Result::unwrap)
                .collect();
            assert!(!replies.is_empty(), "{name}: {script}");
            if let Some(shown) = shown {
                let real = replies.pop().unwrap();
                assert!(
                    shortens(&serde_json::from_str(shown).unwrap(), &real),
                    "{name}: {script}{real}"
                );
            }
            assert!(
                replies.iter().all(|reply| reply.get("errors").is_none()),
                "{name}: {script}{output}"
            );
            count += 1;
        }
    }
    assert!(count > 20, "{count}");
}

#[test]
fn every_link_between_pages_leads_to_a_heading() {
    let pages = pages();
    let anchor = |heading: &str| {
        heading
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    for (name, page) in &pages {
        let links = page
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains(['/', ':'])) {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let (_, target) = pages
                .iter()
                .find(|(other, _)| other == if file.is_empty() { name } else { file })
                .expect(link);
            let mut headings = target
                .lines()
                .filter(|line| line.starts_with('#'))
                .map(|line| anchor(line.trim_start_matches(['#', ' '])));
            assert!(
                fragment.is_empty() || headings.any(|it| it == fragment),
                "{name}: {link}"
            );
        }
    }
}
