import { STATUS_CODES } from '../base/node-http.ts';
import type { Socket } from 'node:net';
import type { FramedHead } from '../http1/body-writer.ts';
import { ResponseParser } from '../http1/response-parser.ts';

const MAX_HEAD_SIZE = 64 * 1024;

/** An HTTP proxy for the way out. Its credentials go nowhere but into the heads that it is sent. */
export class ForwardProxy {
  readonly host: string;
  readonly port: number;
  /** What errors call it. */
  readonly origin: string;
  /** Whether it has been seen to leave a connection open. tinyproxy closes each after one answer, and does not say so. */
  keepsConnections = false;
  /** A whole header line, or nothing. */
  readonly #credentials: string;

  constructor(given: unknown) {
    const url = typeof given === 'string' || given instanceof URL ? URL.parse(String(given)) : null;
    // The value is not shown, because a password can stand anywhere in a URL that is wrong.
    if (url?.protocol !== 'http:' || url.pathname + url.search + url.hash !== '/') {
      throw new TypeError('proxy must be an http: URL with no path, as in http://user:password@proxy.example:3128.');
    }
    this.host = hostOf(url);
    this.port = Number(url.port || 80);
    this.origin = url.origin;
    const login = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, byteOf);
    this.#credentials = login === ':' ? '' : `Proxy-Authorization: Basic ${btoa(login)}\r\n`;
  }

  /** A request's head with its target in absolute form (RFC 9112, 3.2.2). */
  address({ text, isChunked }: FramedHead, origin: string): FramedHead {
    const target = text.indexOf(' ') + 1;
    const rest = text.slice(text[target] === '*' ? target + 1 : target, -2);
    return { text: `${text.slice(0, target)}${origin}${rest}${this.#credentials}\r\n`, isChunked };
  }

  /** Asks for a tunnel to `authority`. It calls back once at most, and leaves `socket` paused after the answer. */
  tunnel(socket: Socket, authority: string, done: (error?: Error) => void): void {
    const parser = new ResponseParser(MAX_HEAD_SIZE, true);
    // As for HEAD, no body follows, whatever the head says (RFC 9110, 9.3.6).
    parser.begin(true);
    const finish = (error?: Error): void => {
      socket.pause().off('data', read).off('end', ended);
      done(error);
    };
    const ended = (): void => finish(new Error('the proxy closed the connection before it had answered'));
    const read = (bytes: Buffer): void => {
      try {
        parser.feed(bytes, bytes.length);
      } catch {
        // The parser's error quotes the line, which may be an echo of the credentials.
        return finish(new Error('the proxy did not answer with a valid HTTP/1 head'));
      }
      if (parser.head === undefined) return;
      if (parser.head.status >= 300) return finish(refusalOfProxy(parser.head.status));
      socket.pause().unshift(bytes.subarray(parser.consumed));
      finish();
    };
    socket.on('data', read).on('end', ended);
    socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${this.#credentials}\r\n`, 'latin1');
  }
}

export function refusalOfProxy(status: number): Error {
  return new Error(`the proxy answered ${status} ${STATUS_CODES[status] ?? ''}`.trim());
}

/** The host of `url` as `net.connect` takes it. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

function byteOf(_escape: string, hex: string): string {
  return String.fromCharCode(parseInt(hex, 16));
}
