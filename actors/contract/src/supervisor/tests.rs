use tokio::{sync::mpsc, time::Instant};

use super::*;
use crate::{promise, unwatched};

#[tokio::test]
async fn a_panicking_actor_restarts_with_growing_pauses_and_disturbs_no_other() {
    let supervisor = Supervisor::start();
    let (starts, mut started) = mpsc::unbounded_channel();
    let steady_starts = starts.clone();
    let steady = move || {
        steady_starts.send(("steady", Instant::now())).unwrap();
        std::future::pending()
    };
    let _steady = supervisor.keep_running("steady", steady).await;
    assert_eq!(started.recv().await.unwrap().0, "steady");
    let fragile = move || {
        starts.send(("fragile", Instant::now())).unwrap();
        async { panic!("as planned") }
    };
    let _fragile = supervisor.keep_running("fragile", fragile).await;

    let mut last = started.recv().await.unwrap().1;
    for expected in [50, 100, 200, 400, 800] {
        let (name, time) = started.recv().await.unwrap();
        assert_eq!(name, "fragile");
        assert!(time - last >= Duration::from_millis(expected));
        last = time;
    }
    let [steady, fragile] = supervisor.health().try_into().unwrap();
    assert_eq!((steady.restarts, steady.is_failing), (0, false));
    assert!(fragile.restarts >= 5 && fragile.is_failing, "{fragile:?}");
}

#[tokio::test]
async fn a_session_that_panics_ends_alone() {
    let supervisor = Supervisor::start();
    let (feed, mut fed) = mpsc::channel::<()>(1);
    let other = supervisor.run_once("other", async move { while fed.recv().await.is_some() {} }).await;
    supervisor.run_once("fragile", async { panic!("as planned") }).await.ended().await;
    for _ in 0..10 {
        feed.send(()).await.unwrap();
    }
    assert!(!other.has_ended());
    drop(other);
    feed.closed().await;
}

#[tokio::test]
async fn an_actor_that_breaks_its_promise_is_restarted_unless_it_has_an_excuse() {
    let supervisor = Supervisor::start();
    let (starts, mut started) = mpsc::unbounded_channel();
    let mut children = Vec::new();
    for is_excused in [true, false] {
        let starts = starts.clone();
        let job = move || {
            let starts = starts.clone();
            async move {
                promise(Duration::ZERO);
                starts.send(is_excused).unwrap();
                if is_excused { unwatched(std::future::pending()).await } else { std::future::pending().await }
            }
        };
        children.push(supervisor.keep_running(&is_excused.to_string(), job).await);
        assert_eq!(started.recv().await, Some(is_excused));
    }
    (0..SILENCE_LIMIT).for_each(|_| supervisor.patrol());
    assert_eq!(started.recv().await, Some(false));
    let [excused, late] = supervisor.health().try_into().unwrap();
    assert_eq!((excused.restarts, excused.silence, late.restarts, late.silence), (0, 0, 1, SILENCE_LIMIT));
}
