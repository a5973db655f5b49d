import type * as Http2 from 'node:http2';
import { createRequire } from 'node:module';

/** How much of a body that nobody reads a peer may send. It also bounds one stream's bytes for each round trip. */
const STREAM_WINDOW = 512 * 1024;
/** Node does not read while it writes. Two peers that may both send more than the kernel holds wait for each other. */
const CONNECTION_WINDOW = 2 * 1024 * 1024;
/** What HTTP/2 adds to the size of a head for each field (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD = 32;

/** `node:http2`, which only a program that asks for HTTP/2 loads. */
export function loadHttp2(): typeof Http2 {
  return createRequire(process.execPath)('node:http2') as typeof Http2;
}

/** The options of a session on either side. Node's defaults refuse ordinary traffic. */
export function sessionOptions(maxHeadSize: number): Http2.SessionOptions & { settings: Http2.Settings } {
  // Node resets a stream past these limits and tells nobody. So they are loose, and `sizeOfHead` is held to the real one.
  const maxHeaderListSize = Math.min(2 * maxHeadSize + 128 * FIELD_OVERHEAD, 2 ** 24 - 1);
  return {
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize },
    maxHeaderListPairs: Math.ceil(maxHeaderListSize / FIELD_OVERHEAD),
    maxSendHeaderBlockLength: 2 ** 30,
    // In megabytes. Flow control bounds what each stream holds.
    maxSessionMemory: 2 ** 20,
  };
}

/** Call it once a session is connected. All of its streams would otherwise share a window of 64 KiB. */
export function openWindow(session: Http2.Http2Session): void {
  session.setLocalWindowSize(CONNECTION_WINDOW);
}
