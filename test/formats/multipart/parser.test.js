import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EntityStream, Request, Response } from 'entity-stream';
import { CLOSE, collect, field, MULTIPART, outcomeOf, sourcesOf } from '../../support/sequences.js';
import { isPending } from '../../support/streams.js';

const partsOf = (source, options) => Response.from(source, { headers: MULTIPART, ...options }).parts();
const text = (part) => part.text();

for (const [rule, body, expected] of [
  ['a form may have no parts', CLOSE, []],
  ['a preamble and an epilogue are dropped', `x--b\r\n--bx\r\n${field('a')}${CLOSE}${field('c')}`, ['v']],
  ['blanks may follow a boundary', '--b \t \r\n\r\nv\r\n--b-- \r\n', ['v']],
  ...['', ' ', '\r', '\n'].map((end) => [
    `the closing line may end in ${JSON.stringify(end)}`,
    `${field('a')}--b--${end}`,
    ['v'],
  ]),
  ['a part may be empty', field('a', '') + field('c', '\r\n') + CLOSE, ['', '\r\n']],
  ['a part may be a head alone', '--b\r\nA: 1\r\n\r\n--b\r\n\r\n--b--', ['', '']],
  ...[
    '\r\n--',
    '\r\n--bb',
    '\r\n--b-x',
    '\r\n--b--x',
    '\r\n--b --',
    '\r\n--b\rx',
    '\r\n--B\r\n',
    'x\n--b\r\n',
    '\r',
    '--bx',
  ].map((near) => [
    `${JSON.stringify(near)} is content`,
    field('a', near) + field('c', near + near) + CLOSE,
    [near, near + near],
  ]),
]) {
  test(rule, async () => {
    for (const source of sourcesOf(body)) assert.deepEqual(await collect(partsOf(source), text), expected);
  });
}

const TRUNCATED = 'ERR_ENTITY_TRUNCATED';
const MALFORMED = 'ERR_ENTITY_MALFORMED';
const TOO_LARGE = 'ERR_ENTITY_TOO_LARGE';
const second = (head) => `${field('a')}--b\r\n${head}\r\n\r\nv\r\n${CLOSE}`;

for (const [fault, body, before, code, pattern] of [
  ['no body', '', [], TRUNCATED, /before any line with the boundary/],
  ['another boundary', '--c\r\n\r\nv\r\n--c--\r\n', [], TRUNCATED, /before any line with the boundary/],
  ['an end in a head', `${field('a')}--b\r\nA: 1\r\n`, ['v'], TRUNCATED, /head of part 2/],
  ['an end in a part', field('a') + field('c'), ['v'], TRUNCATED, /in part 2, with no closing boundary/],
  ['an end in the closing boundary', `${field('a')}--b-`, [], TRUNCATED, /in part 1/],
  ['LF for CRLF', (field('a') + CLOSE).replaceAll('\r', ''), [], MALFORMED, /must end in CRLF/],
  ['LF for CRLF in a long body', `--b\n\n${'v'.repeat(200)}`, [], MALFORMED, /must end in CRLF/],
  ['a first part that LF would hide', `--b\n\nv\r\n${field('a')}${CLOSE}`, [], MALFORMED, /must end in CRLF/],
  ['LF in a head', second('A: 1\nB: 2'), ['v'], MALFORMED, /part 2 has a line that does not end in CRLF/],
  ['CR in a head', second('A: 1\rB: 2'), ['v'], MALFORMED, /part 2 has a line that does not end in CRLF/],
  ...['text', 'A : 1', ': 1', ' A: 1', '--b:1'].map((line) => [
    `the head ${line}`,
    second(line),
    ['v'],
    MALFORMED,
    /part 2 .*not a header/,
  ]),
  ['a NUL in a head', second('A: \0'), ['v'], MALFORMED, /part 2 has a control character in "A"/],
  ['a long head', second(`A: ${'1'.repeat(58)}`), ['v'], TOO_LARGE, /head of part 2 .*limits\.partHeadSize/],
  ['a long preamble', `${'x'.repeat(70)}\r\n${CLOSE}`, [], TOO_LARGE, /preamble .*limits\.partHeadSize/],
  ['long padding', `${field('a')}--b${' '.repeat(65)}\r\n`, [], TOO_LARGE, /padding .* part 2 .*limits\.partHeadSize/],
  ['too many parts', field('a').repeat(3) + CLOSE, ['v', 'v'], TOO_LARGE, /more than 2 parts.*limits\.parts/],
  [
    'a part that is too large to read whole',
    field('a') + field('c', 'x'.repeat(101)) + CLOSE,
    ['v'],
    TOO_LARGE,
    /^The content of part 2 is refused\. The entity .*maxEntitySize/,
  ],
  [
    'a part in base64',
    second('Content-Transfer-Encoding: Base64'),
    ['v'],
    'ERR_UNSUPPORTED_ENCODING',
    /"Base64" of part 2/,
  ],
]) {
  test(`${fault} is an error that names the cause, after the parts before it`, async () => {
    for (const source of sourcesOf(body)) {
      const outcome = await outcomeOf(
        partsOf(source, { maxEntitySize: 100, limits: { parts: 2, partHeadSize: 64 } }),
        text,
      );
      assert.deepEqual([outcome.items, outcome.code], [before, code]);
      assert.match(outcome.message, pattern);
    }
  });
}

const JSON_TYPE = 'Content-Type: application/json';

for (const [side, head, isPrompt] of [
  [Response, JSON_TYPE, true],
  [Response, 'content-type: application/graphql-response+json; charset=utf-8', true],
  [Response, `${JSON_TYPE}\r\nContent-Encoding: gzip`, false],
  [Response, 'Content-Type: text/plain', false],
  [Request, JSON_TYPE, false],
]) {
  const end = isPrompt ? 'its boundary' : 'a whole boundary line';
  test(`a part of a ${side.name} with ${JSON.stringify(head)} ends at ${end}`, async () => {
    const { stream, writer } = EntityStream.create();
    const parts = side.from(stream, { headers: MULTIPART }).parts();
    writer.write(`--b\r\n${head}\r\n\r\n{}\r\n--b`);
    const bytes = (await parts.next()).value.stream().readAll();
    assert.equal(await isPending(bytes), !isPrompt);
    writer.write('--');
    writer.end();
    assert.deepEqual([String(await bytes), (await parts.next()).done], ['{}', true]);
  });
}

for (const [rest, after, code, pattern = /^$/] of [
  [` \t\r\n\r\nv\r\n--bx\r\n${CLOSE}`, ['v\r\n--bx']],
  [`\r\n${JSON_TYPE}\r\n\r\n--b-- \n`, ['']],
  ...['x', '-x', '--x', ' x', '\n', '\r'].map((text) => [
    `${text}\r\n${CLOSE}`,
    [],
    MALFORMED,
    /part 1 .*no boundary line/,
  ]),
  ...['', '-', '\r'].map((text) => [text, [], TRUNCATED, /after part 1/]),
  [' '.repeat(65), [], TOO_LARGE, /padding/],
]) {
  test(`an answer's JSON part is whole, and ${JSON.stringify(rest)} after its boundary is ${code ?? 'read'}`, async () => {
    for (const source of sourcesOf(`--b\r\n${JSON_TYPE}\r\n\r\n1\r\n--\r\n--b${rest}`)) {
      const outcome = await outcomeOf(partsOf(source, { limits: { partHeadSize: 64 } }), text);
      assert.deepEqual([outcome.items, outcome.code], [['1\r\n--', ...after], code]);
      assert.match(outcome.message ?? '', pattern);
    }
  });
}

test('a body that just meets the limits passes', async () => {
  const body = `${'x'.repeat(64)}\r\n${second(`A: ${'1'.repeat(57)}`)}`;
  for (const source of sourcesOf(body)) {
    assert.deepEqual(await collect(partsOf(source, { limits: { parts: 2, partHeadSize: 64 } }), text), ['v', 'v']);
  }
});

test('headers keep their spelling, order and repeats, and folded ones are joined', async () => {
  const [headers] = await collect(partsOf('--b\r\nb:1\r\nA: x;\r\n\ty \r\nB:\r\n\r\n--b--'), (part) => [
    ...part.headers,
  ]);
  assert.deepEqual(headers, [
    ['b', '1'],
    ['A', 'x;\ty'],
    ['B', ''],
  ]);
});

test('a transfer encoding that changes nothing passes, and a part with another can be skipped', async () => {
  const encoded = (name) => field(name, 'v', `Content-Transfer-Encoding: ${name}`);
  const body = ['binary', 'quoted-printable', '8BIT', '7bit'].map(encoded).join('') + CLOSE;
  const read = (part) => (part.name === 'quoted-printable' ? 'skipped' : part.text());
  assert.deepEqual(await collect(partsOf(body), read), ['v', 'skipped', 'v', 'v']);
});

test('any multipart type has parts, under a boundary that may be quoted', async () => {
  const headers = { 'content-type': 'Multipart/Related; type="a/b"; BOUNDARY="a, b:=?"' };
  assert.deepEqual(await collect(partsOf('--a, b:=?\r\n\r\nv\r\n--a, b:=?--', { headers }), text), ['v']);
});

for (const [type, status, pattern] of [
  ['multipart/mixed', 400, /no boundary/],
  ['multipart/mixed; boundary=""', 400, /no boundary/],
  ['multipart/mixed; boundary=b; Boundary=c', 400, /more than one boundary/],
  [['multipart/mixed; boundary=b', 'multipart/mixed; boundary=c'], 400, /more than one media type/],
  [`multipart/mixed; boundary=${'b'.repeat(257)}`, 400, /more than 256/],
  ['text/plain; boundary=b', 415, /text\/plain/],
  [undefined, 415, /application\/octet-stream/],
]) {
  test(`the type ${String(type).slice(0, 60)} is a ${status}, and leaves the entity whole`, async () => {
    const request = Request.from(CLOSE, { headers: { 'content-type': type } });
    await assert.rejects(collect(request.parts()), { status, message: pattern });
    assert.equal(await request.text(), CLOSE);
  });
}
