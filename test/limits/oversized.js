// Reads one oversized input with the default options, and prints how each reading of it ended.
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { EntityStream, Request, Response, XmlElement } from 'entity-stream';

const MiB = 1 << 20;

/** About `mebibytes` of `unit` again and again, in new memory as from a socket. */
async function* repeated(unit, mebibytes, start = '') {
  const size = Buffer.byteLength(unit) * Math.ceil(65_536 / Buffer.byteLength(unit));
  if (start !== '') yield start;
  for (let sent = 0; sent < mebibytes * MiB; sent += size) yield Buffer.alloc(size, unit);
}

const xml = (source) => Response.from(source, { headers: { 'content-type': 'text/xml' } }).readEntity(XmlElement);
const eitherSide = (source, coding, read) =>
  [Request, Response].map((side) => () => read(side.from(source(), { headers: { 'content-encoding': coding } })));
const gigabytes = () => repeated('a', 8192);

const INPUTS = {
  whole: () => [
    () => EntityStream.from(gigabytes()).readAll(),
    ...['text', 'json', 'bytes', 'bufferEntity'].flatMap((method) =>
      eitherSide(gigabytes, undefined, (message) => message[method]()),
    ),
  ],
  line: () => [() => EntityStream.from(gigabytes()).readLine()],
  bomb() {
    // 4,096 gzip members of 1 MiB each, packed once more.
    const members = Buffer.concat(Array(4096).fill(gzipSync(Buffer.alloc(MiB))));
    const br = brotliCompressSync(members, { params: { [constants.BROTLI_PARAM_QUALITY]: 4 } });
    return [
      ...eitherSide(
        () => gzipSync(members),
        'gzip, gzip',
        (message) => message.text(),
      ),
      ...eitherSide(
        () => br,
        'gzip, br',
        (message) => message.bytes(),
      ),
    ];
  },
  codings: () =>
    ['text', 'readEntity'].flatMap((method) =>
      eitherSide(
        () => gzipSync('a'),
        Array(1000).fill('gzip'),
        (message) => message[method](EntityStream),
      ),
    ),
  depth: () => [() => xml(repeated('<a>', 20))],
  elements: () => ['<a/>', '<a b="€">c</a>d'].map((unit) => () => xml(repeated(unit, 40, '<r>'))),
  fields: () => [
    () =>
      Response.from(repeated('a=b&', 60), {
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
      }).readEntity(URLSearchParams),
  ],
};

const endings = [];
for (const read of INPUTS[process.argv[2]]()) {
  endings.push(
    await read().then(
      () => ({ message: 'accepted' }),
      ({ code, message }) => ({ code, message }),
    ),
  );
}
console.log(JSON.stringify(endings));
