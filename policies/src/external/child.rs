//! A child process that answers each line with a line, or fails in a way that can be told.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child as Process, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const MAX_LINE_BYTES: u64 = 64 << 20;
const KEPT_STDERR_BYTES: usize = 1500;

/// How long a child gets to end by itself.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Child {
    process: Process,
    /// Dropping this closes the child's input.
    questions: Option<Sender<String>>,
    answers: Receiver<io::Result<String>>,
    last_words: Arc<Mutex<Vec<u8>>>,
    listener: JoinHandle<()>,
}

impl Child {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let (Some(mut input), Some(output), Some(mut errors)) =
            (process.stdin.take(), process.stdout.take(), process.stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        // Either direction can block for ever, so each has a thread that can be left behind.
        let (questions, asked) = channel::<String>();
        let (answered, answers) = sync_channel(1);
        std::thread::spawn(move || asked.into_iter().try_for_each(|line| input.write_all(line.as_bytes())));
        std::thread::spawn(move || {
            let mut output = BufReader::new(output);
            loop {
                let mut line = Vec::new();
                let read = output.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
                if matches!(read, Ok(0))
                    || answered.send(read.map(|_| String::from_utf8_lossy(&line).into_owned())).is_err()
                {
                    return;
                }
            }
        });
        let last_words = Arc::new(Mutex::new(Vec::new()));
        let kept = last_words.clone();
        let listener = std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = errors.read(&mut buffer) {
                io::stderr().write_all(&buffer[..length]).ok();
                let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
                kept.extend(&buffer[..length]);
                let surplus = kept.len().saturating_sub(KEPT_STDERR_BYTES);
                kept.drain(..surplus);
            }
        });
        Ok(Self { process, questions: Some(questions), answers, last_words, listener })
    }

    pub fn ask(&mut self, question: String, timeout: Duration) -> Result<String, String> {
        // If the child has stopped reading, the missing answer says why.
        self.questions.as_ref().map(|questions| questions.send(question + "\n"));
        match self.answers.recv_timeout(timeout) {
            Ok(Ok(line)) => Ok(line),
            Ok(Err(error)) => Err(format!("the program's output cannot be read: {error}")),
            Err(RecvTimeoutError::Timeout) => Err(format!(
                "the program gave no answer within the timeout of {} s, and was killed",
                timeout.as_secs_f64()
            )),
            Err(RecvTimeoutError::Disconnected) => Err(self.obituary()),
        }
    }

    fn wait_briefly(&mut self) -> Option<std::process::ExitStatus> {
        let began = Instant::now();
        loop {
            match self.process.try_wait() {
                Ok(Some(status)) if self.listener.is_finished() || began.elapsed() > GRACE => return Some(status),
                Ok(_) if began.elapsed() <= GRACE => std::thread::sleep(Duration::from_millis(2)),
                _ => return None,
            }
        }
    }

    fn obituary(&mut self) -> String {
        let how = self.wait_briefly().map_or("closed its output".to_owned(), |status| format!("ended ({status})"));
        let words = self.last_words.lock().unwrap_or_else(PoisonError::into_inner);
        let words = String::from_utf8_lossy(&words);
        let last = words
            .lines()
            .rfind(|line| !line.trim().is_empty())
            .map(|line| format!("; its last words: {}", line.trim()));
        format!("the program {how} without an answer{}", last.unwrap_or_default())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.questions = None;
        if self.wait_briefly().is_none() {
            // It may have ended in the meantime.
            self.process.kill().and_then(|()| self.process.wait()).ok();
        }
    }
}
