//! An HTTP server on loopback that stands in front of a real node, and answers as a test tells it to.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use serde_json::{Value, json};

pub type Reply = (u16, Value);

pub struct Request<'a> {
    /// With its query string.
    pub route: String,
    /// Null for a GET.
    pub body: Value,
    node: &'a str,
    agent: &'a ureq::Agent,
}

impl Request<'_> {
    pub fn is(&self, start: &str) -> bool {
        self.route.starts_with(start)
    }

    /// The transactions, if it submits any.
    pub fn submitted(&self) -> Option<&Vec<Value>> {
        self.body.as_array().filter(|all| self.is("/v1/transactions") && !all.is_empty())
    }

    /// The real node's answer.
    pub fn forward(&self) -> Reply {
        self.forward_to(&self.route)
    }

    pub fn forward_to(&self, route: &str) -> Reply {
        let url = format!("{}{route}", self.node);
        let answer = match &self.body {
            Value::Null => self.agent.get(url).call(),
            body => self.agent.post(url).send(body.to_string()),
        };
        let read = |mut answer: ureq::http::Response<ureq::Body>| {
            Some((
                answer.status().as_u16(),
                serde_json::from_slice(&answer.body_mut().read_to_vec().ok()?).ok()?,
            ))
        };
        answer.ok().and_then(read).unwrap_or((502, Value::Null))
    }
}

pub fn refusal(code: u16, reason: &str) -> Reply {
    (
        code,
        json!({ "error": { "reason": reason, "message": "so says the stand-in", "retryable": code == 503 } }),
    )
}

/// Returns its URL. Where `answer` gives `None`, the request hangs until the client gives up.
pub fn stand_in(
    node: String,
    answer: impl Fn(&Request<'_>) -> Option<Reply> + Send + Sync + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let agent: ureq::Agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    let serve = Arc::new(move |stream: TcpStream| -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        while let Some((route, body)) = read_request(&mut stream)? {
            let Some((code, body)) = answer(&Request { route, body, node: &node, agent: &agent }) else {
                continue;
            };
            let body = body.to_string();
            let reply = format!("HTTP/1.1 {code} \r\ncontent-length: {}\r\n\r\n{body}", body.len());
            stream.get_mut().write_all(reply.as_bytes())?;
        }
        Ok(())
    });
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    url
}

fn read_request(stream: &mut BufReader<TcpStream>) -> io::Result<Option<(String, Value)>> {
    let lines = stream.lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let head = lines.collect::<io::Result<Vec<_>>>()?;
    let Some(route) = head.first().and_then(|line| line.split(' ').nth(1)) else { return Ok(None) };
    let length =
        head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    stream.read_exact(&mut body)?;
    Ok(Some((route.to_owned(), serde_json::from_slice(&body).unwrap_or_default())))
}
