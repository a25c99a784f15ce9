//! TCP connections to a host that may have several addresses, and that may answer before it has read a request.

use std::{
    io::{self, ErrorKind, IoSlice},
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpStream, lookup_host},
    time::sleep,
};

/// How long an address may be silent before the next is tried beside it, as RFC 8305 advises.
const NEXT_ADDRESS_AFTER: Duration = Duration::from_millis(250);

/// Resolves the name afresh, and connects.
pub(super) async fn connect(host: &str, port: u16) -> io::Result<ServerSocket> {
    let stream = first_to_answer(lookup_host((host, port)).await?).await?;
    stream.set_nodelay(true)?;
    Ok(ServerSocket { stream, has_ended: false })
}

async fn first_to_answer(mut addresses: impl Iterator<Item = SocketAddr>) -> io::Result<TcpStream> {
    let mut attempts = FuturesUnordered::new();
    let mut last_error = io::Error::new(ErrorKind::NotFound, "the name has no address");
    loop {
        let next = addresses.next();
        attempts.extend(next.map(TcpStream::connect));
        tokio::select! {
            biased;
            attempt = attempts.next() => match attempt {
                Some(Ok(stream)) => return Ok(stream),
                Some(Err(error)) => last_error = error,
                None => return Err(last_error),
            },
            () = sleep(NEXT_ADDRESS_AFTER), if next.is_some() => {}
        }
    }
}

/// A socket on which a failed write does not hide what the server has sent.
///
/// A server that refuses an upload answers and closes at once, so the next write fails before the answer is read. Such
/// writes are discarded until reading has come to its end too.
pub(super) struct ServerSocket {
    stream: TcpStream,
    has_ended: bool,
}

impl ServerSocket {
    fn outcome(&self, written: io::Result<usize>, length: usize) -> Poll<io::Result<usize>> {
        let is_hang_up = |error: &io::Error| matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset);
        Poll::Ready(
            written.or_else(|error| if is_hang_up(&error) && !self.has_ended { Ok(length) } else { Err(error) }),
        )
    }
}

impl AsyncRead for ServerSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buffer.remaining();
        let read = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        self.has_ended |= room > 0 && buffer.remaining() == room;
        Poll::Ready(read)
    }
}

impl AsyncWrite for ServerSocket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(context, bytes));
        self.outcome(written, bytes.len())
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write_vectored(context, slices));
        self.outcome(written, slices.iter().map(|slice| slice.len()).sum())
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        net::{TcpListener, TcpSocket},
        time::timeout,
    };

    use super::*;

    /// A port that refuses connections for as long as the socket lives.
    fn bound() -> TcpSocket {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        socket
    }

    /// A listener whose queue is full, so that the kernel ignores further attempts.
    async fn silent() -> (TcpListener, Vec<TcpStream>) {
        let (listener, mut queued) = (bound().listen(1).unwrap(), Vec::new());
        while let Ok(stream) = timeout(NEXT_ADDRESS_AFTER, TcpStream::connect(listener.local_addr().unwrap())).await {
            queued.push(stream.unwrap());
        }
        (listener, queued)
    }

    #[tokio::test]
    async fn a_silent_or_closed_address_gives_way_to_the_next() {
        let ((silent, _queued), closed, healthy) = (silent().await, bound(), bound().listen(1).unwrap());
        let addresses = [silent.local_addr(), closed.local_addr(), healthy.local_addr()].map(Result::unwrap);
        let stream = timeout(Duration::from_secs(30), first_to_answer(addresses.into_iter())).await.unwrap().unwrap();
        assert_eq!(stream.peer_addr().unwrap(), addresses[2]);
    }

    #[tokio::test]
    async fn when_every_address_fails_the_last_error_is_given() {
        let closed = [bound(), bound()];
        let error = first_to_answer(closed.iter().map(|socket| socket.local_addr().unwrap())).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
    }
}
