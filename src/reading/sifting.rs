//! Lists the rows that pass a test which only Rust can make.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Reader, Reads, Request};
use crate::error::{Code, Result};
use crate::model::node::Node;
use crate::model::query::{Listing, Selection, Start};
use crate::model::read::{Primary, ReadTarget};
use crate::model::view::Version;
use crate::store::Stamps;

/// After the first round, so that a page of one does not take a statement for each row.
const LEAST_ROUND: usize = 100;

impl Reads {
    /// Reads page after page, in one snapshot, until enough rows have passed. It only goes forwards.
    pub async fn sift(
        &self,
        request: Request<'_>,
        target: &ReadTarget,
        mut selection: Selection,
        stamps: Stamps,
        passes: impl Fn(&Node) -> bool,
    ) -> Result<Listing<Arc<Node>>> {
        let (started, patience) = (
            Instant::now(),
            Duration::from_millis(request.limits.query_timeout_ms),
        );
        if let Some(Version::AsOf(at)) = request
            .version
            .filter(|it| matches!(it, Version::AsOf(at) if *at < request.now))
        {
            self.clock.settle(stamps, *at, patience).await?;
        }
        let (mut session, size) = (self.database.read().await?, selection.page.size);
        let (mut rows, mut bytes) = (Vec::new(), 0);
        loop {
            let (scope, kept_before) = (request.memory.scope(), bytes);
            let loaded = Reader::in_session(request, &mut session)
                .read(target, &selection)
                .await?;
            let Primary::Page(page) = loaded.primary else {
                return Err(Code::Internal.because("Only a collection can be sifted."));
            };
            let (last, mut rest) = (
                page.rows.last().map(|it| it.1.clone()),
                page.rows.into_iter(),
            );
            tokio::task::block_in_place(|| {
                while let Some((row, cursor)) = (rows.len() < size).then(|| rest.next()).flatten() {
                    if started.elapsed() > patience {
                        return Err(Code::QueryTimeout.because(
                            "The search has too much to compare (limits.query_timeout_ms).",
                        ));
                    } else if passes(&row.node) {
                        bytes += row.node.bytes();
                        rows.push((row.node, cursor));
                    }
                }
                Ok(())
            })?;
            let has_more = page.has_more || rest.len() > 0;
            drop((rest, scope));
            request.limits.check_reply(bytes)?;
            request.memory.add(bytes - kept_before)?;
            match last.filter(|_| has_more && rows.len() < size) {
                Some(cursor) => {
                    (selection.page.start, selection.page.size) =
                        (Start::After(cursor), size.max(LEAST_ROUND))
                }
                None => {
                    return Ok(Listing {
                        rows,
                        has_more,
                        count: None,
                    });
                }
            }
        }
    }
}
