// HTTP/2 frame by frame, for what node:http2 refuses to send.
import { eventually } from './data.js';

export const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY, WINDOW_UPDATE, CONTINUATION] = [0, 1, 3, 4, 7, 8, 9];
export const [END_STREAM, END_HEADERS] = [1, 4];
export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';

/** Four bytes, as Latin-1. */
export const uint32 = (number) => String.fromCharCode(...[24, 16, 8, 0].map((shift) => (number >>> shift) & 255));

export function frame(type, flags, id, payload = '') {
  return uint32(payload.length).slice(1) + String.fromCharCode(type, flags) + uint32(id) + payload;
}

/** A string of HPACK, with no Huffman coding (RFC 7541, 5.2). */
function literal(text) {
  const bytes = [Math.min(text.length, 127)];
  let rest = text.length - 127;
  for (; rest >= 128; rest >>= 7) bytes.push((rest & 127) | 128);
  if (rest >= 0) bytes.push(rest);
  return String.fromCharCode(...bytes) + text;
}

/** The frames of the head of a GET for `/`, with `fields` on top. An array repeats a field, and `undefined` drops it. */
export function head(id, fields = {}, flags = END_STREAM) {
  const all = Object.entries({ ':method': 'GET', ':scheme': 'http', ':path': '/', ':authority': 'a', ...fields });
  const lines = all.flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => `\0${literal(name)}${literal(value)}`),
  );
  const pieces = lines.join('').match(/[^]{1,16384}/g);
  const ends = (i) => (i === pieces.length - 1 ? END_HEADERS : 0);
  return pieces
    .map((piece, i) => (i ? frame(CONTINUATION, ends(i), id, piece) : frame(HEADERS, flags | ends(i), id, piece)))
    .join('');
}

/** Speaks HTTP/2 on a raw client of a gateway, and sends `first` in one write with the preface. */
export function speak(raw, first = '', settings = '') {
  const frames = [];
  let at = 0;
  raw.socket.on('data', () => {
    while (at + 9 <= raw.text.length) {
      const start = Buffer.from(raw.text.slice(at, at + 9), 'latin1');
      const end = at + 9 + start.readUIntBE(0, 3);
      if (end > raw.text.length) return;
      frames.push({ type: start[3], flags: start[4], id: start.readUInt32BE(5), payload: raw.text.slice(at + 9, end) });
      at = end;
    }
  });
  raw.write(PREFACE + frame(SETTINGS, 0, 0, settings) + first);

  /** How a stream has ended: with its whole `text`, by a `reset` with a code, or by a GOAWAY with an error. */
  const outcomeOf = (id) => {
    let text = '';
    for (const { type, flags, payload } of frames.filter((one) => one.id === id || one.type === GOAWAY)) {
      if (type === DATA) text += payload;
      if (type === RST_STREAM) return { reset: payload.charCodeAt(3) };
      if (type === GOAWAY && payload.charCodeAt(7) !== 0) return { goaway: payload.charCodeAt(7) };
      if ((type === DATA || type === HEADERS) && flags & END_STREAM) return { text };
    }
  };
  const outcome = (id) => eventually(() => outcomeOf(id), `stream ${id} ends`).then(() => outcomeOf(id));
  return { ...raw, frames, outcome };
}
