use std::{fmt, sync::Arc};

use tokio::sync::watch;

/// What a node has read from its secrets folder. It changes when the file does.
pub struct Secret<T>(watch::Receiver<Result<Arc<T>, String>>);

impl<T> Secret<T> {
    /// One that is whatever was last sent: the secret, or why there is none.
    pub fn new(latest: watch::Receiver<Result<Arc<T>, String>>) -> Self {
        Self(latest)
    }

    /// One that never changes.
    pub fn fixed(secret: T) -> Self {
        Self(watch::channel(Ok(Arc::new(secret))).1)
    }

    /// What it is now, or why there is none.
    pub fn get(&self) -> Result<Arc<T>, String> {
        self.0.borrow().clone()
    }

    /// Waits until it is another. Safe to cancel.
    pub async fn changed(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
    }
}

impl<T> Clone for Secret<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a secret")
    }
}
