//! An actix route that reads a request and does nothing with it: the benchmark's floor for the server's speed.

use actix_web::{App, HttpServer, web};

#[actix_web::main]
async fn main() -> std::io::Result<()> {
    let app = || App::new().default_service(web::to(|_: web::Bytes| async { "{}" }));
    let server = HttpServer::new(app).bind("127.0.0.1:0")?;
    eprintln!("listening on http://{}", server.addrs()[0]);
    server.run().await
}
