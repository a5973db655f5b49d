import assert from 'node:assert/strict';
import { validateHeaderValue } from 'node:http';
import { test } from 'node:test';
import { MIMEType } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { parseAccept } from '../../dist/headers/accept.js';
import { formatCacheControl } from '../../dist/headers/cache-control.js';
import { formatSetCookie, parseCookies, parseSetCookie } from '../../dist/headers/cookies.js';
import { formatHttpDate, parseHttpDate } from '../../dist/headers/date.js';
import { formatEntityTag, parseEntityTag } from '../../dist/headers/entity-tag.js';
import { formatLink, formatUri, parseLinks } from '../../dist/headers/links.js';
import { isToken, quote, splitList } from '../../dist/headers/list.js';
import { MediaType } from '../../dist/headers/media-type.js';
import { check, mutated } from '../support/property.js';

const MARKS = [...' \t,;="\'\\/*+<>%:.0a\0\xa0é€\ud800', '\r\n', '%4', '*/*', ';q=', ';charset=', 'W/', ';expires='];

const textOf = (characters, minLength = 0) => fc.string({ unit: fc.constantFrom(...characters), minLength });
const word = textOf('abcXYZ019-_.', 1);
const fieldText = textOf(' \t,;="\'\\/<>%a1\xa0é');
const anyText = fc.oneof(word, fieldText, textOf(MARKS), fc.string({ unit: 'binary' }));
const near = (...samples) => fc.oneof(anyText, mutated(fc.constantFrom(...samples), MARKS));
const wholeSeconds = (min) =>
  fc
    .date({ min: new Date(min), max: new Date('9999-12-31T23:59:59Z'), noInvalidDate: true })
    .map((date) => new Date(date.setUTCMilliseconds(0)));
const property = (rule, ...args) => test(rule, () => check(fc.property(...args)));

/** What `write` returns, which Node must take as a header. A run in which it refuses does not count. */
function written(write) {
  let text;
  try {
    text = String(write());
  } catch (error) {
    assert.ok(error instanceof TypeError && / must be |^Browsers drop/.test(error.message), error);
    fc.pre(false);
  }
  validateHeaderValue('x', text);
  return text;
}

property(
  'a list of tokens and quoted strings reads back equal',
  fc.array(fc.oneof(word, fieldText.map(quote))),
  (list) => {
    assert.deepEqual(splitList(list.join(' , ')), list);
  },
);

property('the entries of any list split into themselves', near('a, b="c, \\"d", , e'), (text) => {
  for (const entry of splitList(text)) assert.deepEqual(splitList(entry), [entry]);
});

property(
  'any text gives no media type, or one that reads back equal',
  near('text/html; charset="utf-8"; a=b', 'a/b+c;charset=\'x\', a/b;d="e\\""', '*/*+json'),
  (text) => {
    const mediaType = MediaType.parse(text);
    if (mediaType !== undefined) assert.deepEqual(MediaType.parse(written(() => mediaType)), mediaType);
  },
);

property(
  'a parameter is refused or reads back equal',
  fc.oneof(fc.constant('charset'), word, anyText),
  anyText,
  (name, value) => {
    const text = written(() => MediaType.parse('a/b').withParameter(name, value));
    assert.deepEqual([...MediaType.parse(text).parameters], [[name.toLowerCase(), value]]);
  },
);

property(
  "a well-formed media type reads as Node's parser reads it",
  word,
  word,
  fc.array(fc.tuple(word, fc.oneof(word, fieldText.map(quote)))),
  (type, subtype, parameters) => {
    const text = `${type}/${subtype}${parameters.map(([name, value]) => `; ${name}=${value}`).join('')}`;
    const ours = MediaType.parse(text);
    const theirs = new MIMEType(text);
    assert.deepEqual([ours.essence, ...ours.parameters], [theirs.essence, ...theirs.params]);
  },
);

property(
  'any Accept gives ranges without q, and weights from 0 to 1',
  near('a/b;c="d";q=0.5;e, *; q=.2, f/*;q=0,8'),
  (text) => {
    const ranges = parseAccept(text);
    assert.ok(ranges.length > 0);
    for (const { range, q } of ranges) assert.ok(q >= 0 && q <= 1 && !range.parameters.has('q'));
  },
);

property(
  'weighted ranges read back equal',
  fc.array(fc.tuple(word, fieldText, fc.nat(1000)), { minLength: 1 }),
  (rows) => {
    const ranges = rows.map(([type, value, q]) => ({
      range: MediaType.from(`${type}/*`).withParameter('v', value),
      q: q / 1000,
    }));
    assert.deepEqual(parseAccept(ranges.map(({ range, q }) => `${range};q=${q}`).join()), ranges);
  },
);

property(
  'any text gives cookies whose names and values hold no separator',
  near('a="b"; Expires=Mon, 03-Feb-31 04:05:06 GMT; Max-Age=5; Path=/; Domain=.a.test; SameSite=Lax', 'a=1; b=2'),
  (text) => {
    const cookie = parseSetCookie(text);
    for (const [name, value] of parseCookies(text)) assert.match(`${name}=${value}`, /^[^;=]+=[^;]*$/);
    if (cookie === undefined) return;
    assert.equal(parseCookies(text).get(cookie.name), cookie.value);
    assert.ok(!Number.isNaN(cookie.expires?.getTime()) && Number.isSafeInteger(cookie.maxAge ?? 0));
  },
);

const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 3 }, { arbitrary: anyText, weight: 1 });
const cookies = fc.record(
  {
    name: mostly(word),
    value: mostly(fc.oneof(word, word.map(quote))),
    domain: mostly(word),
    path: mostly(word).map((path) => `/${path}`),
    expires: wholeSeconds('1601-01-01'),
    maxAge: fc.maxSafeNat(),
    secure: fc.constant(true),
    httpOnly: fc.constant(true),
    sameSite: fc.constantFrom('Strict', 'Lax', 'None'),
    partitioned: fc.constant(true),
  },
  { requiredKeys: ['name', 'value'] },
);

property('a cookie is refused or reads back equal', cookies, (cookie) => {
  const expected = { ...cookie, ...(cookie.domain && { domain: cookie.domain.replace(/^\./, '').toLowerCase() }) };
  assert.deepEqual(parseSetCookie(written(() => formatSetCookie(cookie))), expected);
});

property(
  'any text gives links with whole targets and named parameters',
  near(`</a,b>; rel="x y"; title*=UTF-8'en'%C3%A9, <c>; d="e,"; f`),
  (text) => {
    for (const { uri, parameters } of parseLinks(text)) {
      assert.doesNotMatch(uri, /[<>]/);
      assert.ok([...parameters.keys()].every(isToken));
    }
  },
);

property(
  'a link is refused or reads back equal, among others',
  anyText,
  word,
  mostly(word),
  anyText,
  (uri, rel, name, value) => {
    const text = written(() => formatLink(uri, rel, { [name]: value }));
    const link = { uri: formatUri(uri), rel: rel.toLowerCase(), parameters: new Map([[name.toLowerCase(), value]]) };
    assert.deepEqual(parseLinks(`${text}, ${text}`), [link, link]);
  },
);

property('a URI is refused, or written in the characters of a URI once and for all', anyText, (uri) => {
  const text = written(() => formatUri(uri));
  assert.match(text, /^(?:[\w.~:/?#[\]@!$&'()*+,;=-]|%[\da-f]{2})*$/i);
  assert.equal(formatUri(text), text);
  if (!uri.includes('%')) assert.equal(decodeURIComponent(text), uri);
});

property(
  'any text gives no entity tag, or one with a piece of it and no quote',
  near('W/"abc"', '"a-1"', 'abc'),
  (text) => {
    const tag = parseEntityTag(text);
    assert.ok(tag === undefined || (text.includes(tag.value) && !tag.value.includes('"')));
  },
);

property('an entity tag is refused or reads back equal', anyText, fc.boolean(), (value, weak) => {
  const text = written(() => formatEntityTag({ value, weak }));
  assert.deepEqual(parseEntityTag(text), { value, weak });
  assert.equal(formatEntityTag(text), text);
});

property(
  'any text gives no date, or one that reads back equal',
  near('Tue, 05 Mar 2024 17:04:09 GMT', 'Tuesday, 05-Mar-24 17:04:09 GMT', 'Tue Mar  5 17:04:09 2024'),
  (text) => {
    const date = parseHttpDate(text);
    if (date !== undefined) assert.deepEqual(parseHttpDate(formatHttpDate(date)), date);
  },
);

property('a date reads back equal', wholeSeconds('0000-01-01'), (date) => {
  assert.deepEqual(parseHttpDate(formatHttpDate(date)), date);
});

property(
  'no name of a header becomes a directive of Cache-Control',
  fc.array(mostly(word), { minLength: 1, maxLength: 3 }),
  (names) => {
    const text = written(() => formatCacheControl({ private: names, maxAge: 1 }));
    assert.deepEqual(splitList(text), [`private="${names.join(', ')}"`, 'max-age=1']);
  },
);

test('a long run of any short piece is read to its end', () => {
  const parsers = [
    splitList,
    MediaType.parse,
    parseAccept,
    parseSetCookie,
    parseCookies,
    parseLinks,
    parseEntityTag,
    parseHttpDate,
  ];
  const start = fc.constantFrom('', 'a/b;', 'a/b;c="', 'a=1;expires=', '<', '<a>;rel="', "<a>;t*=utf-8''", 'W/"');
  const piece = fc.array(fc.constantFrom(...MARKS), { minLength: 1, maxLength: 3 }).map((marks) => marks.join(''));
  check(
    fc.property(start, piece, fc.constantFrom(...MARKS), (first, repeated, last) => {
      const text = first + repeated.repeat(200_000 / repeated.length) + last;
      // A timer cannot stop synchronous code. Linear work takes milliseconds here, and quadratic work minutes.
      const run = () => parsers.forEach((parse) => parse(text));
      assert.doesNotThrow(() => runInNewContext('run()', { run }, { timeout: 20_000 }));
    }),
    15,
  );
});
