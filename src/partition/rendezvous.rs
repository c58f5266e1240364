//! Connects the processes of a run. Each leaves its address in the results folder, so no port has to be agreed.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};

use socket2::{SockRef, TcpKeepalive};
use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};
use xxhash_rust::xxh3::xxh3_64;

use super::clock::Connections;
use crate::error::{Error, Result};
use crate::results::{Folder, Manifest, replace_file};

/// Between two looks for the others. It grows with the wait, to spare a shared file system.
const PAUSE: std::ops::Range<Duration> = Duration::from_millis(10)..Duration::from_secs(1);

/// A machine that does not answer for this long is lost. One that is only busy still answers.
const SILENCE: Duration = Duration::from_secs(30);

/// This process's place among the workers.
pub(crate) struct Seat {
    pub index: usize,
    /// What messages call each worker's machine.
    pub machines: Vec<String>,
    /// Tells this start from any other in the same folder.
    pub token: String,
    /// Where it listens. A port of 0 is any.
    pub address: (String, u16),
    pub patience: Duration,
    /// Ends the process with a message, when a worker is lost and the others would wait for it for ever.
    pub give_up: fn(&str) -> !,
}

impl Seat {
    fn name(&self, index: usize) -> String {
        format!("worker {index} on {}", self.machines[index])
    }

    /// timely reports a lost connection by a panic in a thread that is named after the other end.
    fn watch_connections(&self) {
        let (names, usual): (Vec<String>, _) =
            ((0..self.machines.len()).map(|index| self.name(index)).collect(), std::panic::take_hook());
        let give_up = self.give_up;
        std::panic::set_hook(Box::new(move |panic| {
            let peer = std::thread::current()
                .name()
                .and_then(|name| name.strip_prefix("timely:")?.rsplit('-').next()?.parse::<usize>().ok());
            match peer.and_then(|peer| names.get(peer)) {
                Some(name) => {
                    give_up(&format!("{name} was lost, and with it the run under way; finished runs are kept"))
                }
                None => usual(panic),
            }
        }));
    }
}

/// A machine that loses power or its network closes no connection, so the system is told to probe a silent one.
fn prepare(socket: &TcpStream) -> std::io::Result<()> {
    let options = SockRef::from(socket);
    let probing = TcpKeepalive::new().with_time(SILENCE / 6);
    #[cfg(any(target_os = "linux", target_os = "macos", windows))]
    let probing = probing.with_interval(SILENCE / 6);
    #[cfg(target_os = "linux")]
    options.set_tcp_user_timeout(Some(SILENCE))?;
    options.set_tcp_keepalive(&probing).and_then(|()| socket.set_nodelay(true))
}

/// An NFS client remembers that a name was missing, for up to a minute, unless it changes the folder itself.
fn refresh_folder_of(card: &Path) {
    let probe = card.with_added_extension("probe");
    // If this fails, the wait is only longer.
    std::fs::write(&probe, "").and_then(|()| std::fs::remove_file(&probe)).ok();
}

pub(super) fn connect(seat: &Seat, folder: &Folder, manifest: &Manifest) -> Result<Connections> {
    let failed =
        |cause: std::io::Error| Error::Run(format!("{} cannot use {}: {cause}", seat.name(seat.index), seat.address.0));
    let listener = TcpListener::bind((&*seat.address.0, seat.address.1)).map_err(failed)?;
    listener.set_nonblocking(true).map_err(failed)?;
    let card_of = |index: usize| folder.internal("workers").join(format!("{}-{index}", seat.token));
    replace_file(&card_of(seat.index), listener.local_addr().map_err(failed)?.to_string().as_bytes())?;

    // A worker that read other inputs, or a stranger, has another greeting and is never let in.
    let experiment =
        xxh3_64(serde_json::json!([&seat.token, &manifest.version, &manifest.combinations]).to_string().as_bytes());
    let greeting = |index: usize| (experiment ^ index as u64).to_le_bytes();
    let call = |index: usize| {
        let address: SocketAddr = std::fs::read_to_string(card_of(index)).ok()?.parse().ok()?;
        let mut socket = TcpStream::connect_timeout(&address, Duration::from_secs(2)).ok()?;
        socket.write_all(&greeting(seat.index)).ok().map(|()| socket)
    };
    let answer = || {
        let (mut socket, _) = listener.accept().ok()?;
        let mut heard = [0; 8];
        socket.set_nonblocking(false).and_then(|()| socket.set_read_timeout(Some(Duration::from_secs(2)))).ok()?;
        socket.read_exact(&mut heard).and_then(|()| socket.set_read_timeout(None)).ok()?;
        Some(((seat.index + 1..seat.machines.len()).find(|&index| greeting(index) == heard)?, socket))
    };
    let (began, mut sockets): (_, Vec<Option<TcpStream>>) =
        (Instant::now(), seat.machines.iter().map(|_| None).collect());
    let outcome = loop {
        for (index, socket) in sockets[..seat.index].iter_mut().enumerate().filter(|(_, socket)| socket.is_none()) {
            *socket = call(index);
        }
        for (index, socket) in std::iter::from_fn(answer) {
            sockets[index] = Some(socket);
        }
        match (0..sockets.len()).find(|&index| index != seat.index && sockets[index].is_none()) {
            None => break Ok(()),
            Some(index) if began.elapsed() > seat.patience => {
                break Err(Error::Run(format!(
                    "{} did not connect within {} s",
                    seat.name(index),
                    seat.patience.as_secs_f64()
                )));
            }
            Some(_) => {
                std::thread::sleep((began.elapsed() / 20).clamp(PAUSE.start, PAUSE.end));
                refresh_folder_of(&card_of(seat.index));
            }
        }
    };
    std::fs::remove_file(card_of(seat.index)).ok();
    outcome?;
    sockets.iter().flatten().try_for_each(prepare).map_err(failed)?;
    seat.watch_connections();
    let hooks = Hooks::default();
    let threads = ProcessBuilder::new_typed_vector(1, hooks.refill.clone(), hooks.spill.clone());
    let (builders, guard) =
        initialize_networking_from_sockets(threads, sockets, seat.index, 1, hooks).map_err(failed)?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
}
