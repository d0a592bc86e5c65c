//! A link to the database that a test can cut.

use std::net::{Shutdown, TcpListener};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};

use super::*;

/// The open connections, or `None` while the link is cut.
type Links = Arc<Mutex<Option<Vec<UnixStream>>>>;

pub struct Proxy {
    links: Links,
    /// The database, as reached through the proxy.
    pub database: Database,
}

impl Proxy {
    pub fn to(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("postgres://stemma@{}/{}", listener.local_addr().unwrap(), database.name);
        let links: Links = Arc::new(Mutex::new(Some(Vec::new())));
        let shared = links.clone();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut links = shared.lock().unwrap();
                let Some(links) = links.as_mut() else { continue };
                let mut server = UnixStream::connect(socket_folder().join(".s.PGSQL.5432")).unwrap();
                links.push(server.try_clone().unwrap());
                let (mut from_client, mut to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
                std::thread::spawn(move || {
                    (std::io::copy(&mut from_client, &mut to_server), to_server.shutdown(Shutdown::Both))
                });
                std::thread::spawn(move || (std::io::copy(&mut server, &mut client), client.shutdown(Shutdown::Both)));
            }
        });
        Self { links, database: Database { url, ..database.clone() } }
    }

    pub fn cut(&self) {
        for link in self.links.lock().unwrap().take().unwrap() {
            let _ = link.shutdown(Shutdown::Both);
        }
    }

    pub fn mend(&self) {
        *self.links.lock().unwrap() = Some(Vec::new());
    }
}
