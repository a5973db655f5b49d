// Reads one endless or awkward sequence with the default options, and prints how that ended.
import { Response } from 'entity-stream';

const MiB = 1 << 20;
const headers = { 'content-type': `multipart/form-data; boundary=${'b'.repeat(70)}` };
const BOUNDARY = `--${'b'.repeat(70)}`;

/** `start`, then `unit` again and again in pieces of about `pieceSize`, and after about `size` bytes `end`. */
async function* repeated(start, unit, size = Infinity, end = '', pieceSize = 65_536) {
  const length = Buffer.byteLength(unit) * Math.ceil(pieceSize / Buffer.byteLength(unit));
  yield start;
  for (let sent = 0; sent < size; sent += length) yield Buffer.alloc(length, unit);
  yield end;
}

const inPart = (unit, size, pieceSize) => repeated(`${BOUNDARY}\r\n\r\nx`, unit, size, `\r\n${BOUNDARY}--`, pieceSize);

const INPUTS = {
  eventLine: ['events', repeated('data: ', 'é')],
  comment: ['events', repeated(':', 'a', 80 * MiB, '\ndata\n\n')],
  dataLines: ['events', repeated('', 'data:a\n')],
  scatteredData: ['events', repeated('', `data: ${'a'.repeat(20)}\n:${'c'.repeat(65_000)}\n`, 600 * MiB, '\n')],
  slowEvent: ['events', repeated('data: ', 'a', 8 * MiB, '\n\n', 100)],
  crLines: ['events', repeated('', ':\r', 4 * MiB, 'data\r\r')],
  jsonLine: ['jsonLines', repeated('"', 'a')],
  blankLines: ['jsonLines', repeated('', '\n', 4 * MiB, '1')],
  preamble: ['parts', repeated('', 'a\r\n')],
  padding: ['parts', repeated(`${BOUNDARY}\r\n\r\n\r\n${BOUNDARY}`, ' ')],
  headLine: ['parts', repeated(`${BOUNDARY}\r\nA: `, 'a')],
  headLines: ['parts', repeated(`${BOUNDARY}\r\n`, 'A: a\r\n')],
  flood: ['parts', repeated('', `${BOUNDARY}\r\n\r\n\r\n`)],
  nearBoundaries: ['parts', inPart(`\r\n${BOUNDARY}x\r\n${BOUNDARY.slice(0, -1)}\r\n${BOUNDARY}--x`, 64 * MiB)],
  boundaryLetters: ['parts', inPart('b', 64 * MiB)],
  lineEnds: ['parts', inPart('\r\n', 64 * MiB)],
  gigabyte: ['parts', inPart('a', 1024 * MiB)],
};

const [kind, source] = INPUTS[process.argv[2]];
let items = 0;
try {
  for await (const item of Response.from(source, { headers })[kind]()) {
    if (kind === 'parts') await item.stream().skip(Infinity);
    items++;
  }
  console.log(JSON.stringify({ items }));
} catch ({ code, message }) {
  console.log(JSON.stringify({ code, message }));
}
