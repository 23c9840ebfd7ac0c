//! A load balancer that gives each connection to the next node. The tests' client makes one for each request.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::Node;

pub struct Balancer {
    pub origin: String,
    address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Balancer {
    pub fn start(nodes: &[Node]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
        let (address, stopped) =
            (listener.local_addr().expect("a listener has an address"), Arc::<AtomicBool>::default());
        let split = |node: &Node| node.url("").split_once("://").map(|it| (it.0.to_owned(), it.1.to_owned()));
        let (schemes, hosts): (Vec<_>, Vec<_>) = nodes.iter().filter_map(split).unzip();
        let balancer = Self { origin: format!("{}://{address}", schemes[0]), address, stopped: Arc::clone(&stopped) };
        std::thread::spawn(move || {
            let callers = listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::SeqCst));
            for (caller, host) in callers.zip(hosts.into_iter().cycle()) {
                std::thread::spawn(move || join(&caller, &TcpStream::connect(host)?));
            }
        });
        balancer
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

fn join(caller: &TcpStream, node: &TcpStream) -> io::Result<()> {
    let pass = |mut from: &TcpStream, mut to: &TcpStream| {
        let _ = to.set_nodelay(true).and_then(|()| io::copy(&mut from, &mut to));
        to.shutdown(Shutdown::Write)
    };
    std::thread::scope(|scope| {
        scope.spawn(|| pass(caller, node));
        pass(node, caller)
    })
}
