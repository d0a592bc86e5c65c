//! `stemma import --type` and `stemma init`.

mod csv;
mod git;
mod init;
mod markdown;
mod umami;

use std::process::Output;

use crate::support::*;

const TYPES: &str = include_str!("../../fixtures/imported.toml");

impl Database {
    /// Writes a file in the folder that commands run in.
    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// No argument may hold a space.
    fn stemma(&self, arguments: &str) -> Output {
        self.run(&Vec::from_iter(arguments.split(' ')))
    }

    fn import_csv(&self, text: impl AsRef<[u8]>, options: &str) -> Output {
        self.write("rows.csv", text);
        self.stemma(format!("import rows.csv --type posts {options}").trim())
    }

    /// Checks that another database can take its history file.
    fn assert_exports_whole(&self) {
        let (file, copy) = (self.export(), Database::new(TYPES));
        copy.import(&file);
        assert_eq!(copy.export(), file);
    }
}

/// The attributes that are set.
fn set_attributes(client: &Client, path: &str) -> Value {
    let mut attributes = client.get(path).is(200).json["data"]["attributes"].take();
    attributes
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    attributes
}
