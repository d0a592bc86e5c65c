//! Takes files in, makes styles of pictures, and moves files between stores. It knows no wire
//! format.

mod intake;
mod jpeg;
pub mod location;
pub mod pictures;
mod styles;

use indicatif::ProgressBar;
use sha2::Digest;

pub use self::intake::{Intake, Received, Stripping};
pub use self::styles::{PicturePool, styled};
use crate::editing::Services;
use crate::error::{Code, Result};
use crate::store::files::{StoredFile, UnownedBlob};

/// Frees what has expired: uploads, and the bytes that nothing names any more.
pub async fn sweep(services: &Services) -> Result<()> {
    services.database.close_uploads(None).await?;
    services.database.sweep_blobs().await
}

/// Moves every file to the configured store, and returns how many it moved.
pub async fn move_all(services: &Services, progress: &ProgressBar) -> Result<u64> {
    let (database, store) = (&services.database, &services.file_store);
    let mut after = None;
    loop {
        let files = database.files_to_move(store, after).await?;
        let Some(last) = files.last() else { break };
        after = Some(last.facts.sha256);
        for file in &files {
            let copy = copy(services, file).await?;
            let mut session = database.write().await?;
            session.move_file(&file.blob, &copy).await?;
            session.commit().await?;
            UnownedBlob::settle(vec![copy]).await?;
            progress.inc(1);
        }
    }
    database.drop_styles_outside(store).await?;
    database.sweep_blobs().await.map(|()| progress.position())
}

async fn copy(services: &Services, StoredFile { facts, blob }: &StoredFile) -> Result<UnownedBlob> {
    let mut writer = services.database.new_blob(&services.file_store).await?;
    let (mut hash, mut done) = (sha2::Sha256::new(), 0);
    while done < blob.size {
        let piece = services.database.read_blob(blob, done..blob.size).await?;
        hash.update(&piece);
        writer.write(&piece).await?;
        done += piece.len() as u64;
    }
    if hash.finalize()[..] != facts.sha256 {
        let name = hex::encode(facts.sha256);
        return Err(
            Code::Internal.because(format!("The stored bytes of the file {name} are damaged."))
        );
    }
    writer.finish().await
}
