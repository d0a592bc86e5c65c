//! Deletes, in the background, the bytes that were dropped before anything owned them.

use std::sync::LazyLock;
use std::time::Duration;

use tokio::sync::watch;

const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Each task that is under way holds a receiver.
static UNDER_WAY: LazyLock<watch::Sender<()>> = LazyLock::new(watch::Sender::default);

pub(super) fn start(task: impl Future<Output: Send> + Send + 'static) {
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        let under_way = UNDER_WAY.subscribe();
        runtime.spawn(async move {
            task.await;
            drop(under_way);
        });
    }
}

/// For a command that is about to end. What is not deleted in time expires later.
pub async fn finish() {
    let _ = tokio::time::timeout(LONGEST_WAIT, UNDER_WAY.closed()).await;
}
