import assert from 'node:assert/strict';
import { test } from 'node:test';
import Busboy from '@fastify/busboy';
import { Response, toFetch } from 'entity-stream';
import fc from 'fast-check';
import { withPool } from '../../support/data.js';
import { check, mutated, splits } from '../../support/property.js';
import { CLOSE, collect, field, latin1, MULTIPART, outcomeOf, overTime } from '../../support/sequences.js';
import { pooledStream } from '../../support/streams.js';

const bytesOf = async (part) => (await part.stream().readAll()).toString('latin1');
const boundaries = fc.string({ unit: fc.constantFrom('a', 'b', '-', '0'), minLength: 1, maxLength: 70, size: 'max' });

/** A boundary, and contents that are full of near misses of it but in which `isBoundary` finds none. */
function forms(isBoundary) {
  return boundaries.chain((boundary) => {
    const near = fc.nat(boundary.length + 4).map((length) => `\r\n--${boundary}`.slice(0, length));
    const unit = fc.oneof(
      near,
      fc.constantFrom('\r', '\n', '-', '--', ' ', 'x', '\xff', boundary, `\r\n--${boundary}x`),
    );
    const content = fc.string({ unit }).filter((text) => !isBoundary(`\r\n${text}\r\n`, boundary));
    return fc.array(content, { maxLength: 4 }).map((contents) => {
      const head = `--${boundary}\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n`;
      const body = latin1(`${contents.map((text) => `${head}${text}\r\n`).join('')}--${boundary}--\r\n`);
      return { contents, body, headers: { 'content-type': `multipart/form-data; boundary=${boundary}` } };
    });
  });
}

const hasBoundaryLine = (text, boundary) => new RegExp(`\r\n--${boundary}( *\r\n|-- *\r?\n)`).test(text);

test('every byte of every part comes out, wherever the body is split', () =>
  check(
    fc.asyncProperty(forms(hasBoundaryLine), splits(), async ({ contents, body, headers }, split) => {
      for (const source of [body, overTime(split(body))]) {
        assert.deepEqual(await collect(Response.from(source, { headers }).parts(), bytesOf), contents);
      }
    }),
  ));

test('parts in pooled memory are right whichever are read, buffered or skipped, and every chunk comes back', () => {
  const ways = fc.array(fc.constantFrom('read', 'buffer', 'peek', 'skip'), { minLength: 4, maxLength: 4 });
  return check(
    fc.asyncProperty(
      forms(hasBoundaryLine),
      ways,
      fc.integer({ min: 8, max: 200 }),
      ({ contents, body, headers }, plan, chunkSize) =>
        withPool(
          async (pool) => {
            const response = Response.from(pooledStream(body, pool), { headers, pool });
            const buffered = [];
            let i = 0;
            for await (const part of response.parts()) {
              if (plan[i] === 'read') assert.equal(await bytesOf(part), contents[i]);
              if (plan[i] === 'peek') assert.equal((await part.peek(3)).toString('latin1'), contents[i].slice(0, 3));
              if (plan[i] === 'buffer' && (await part.bufferEntity())) buffered.push(part);
              i++;
            }
            assert.equal(i, contents.length);
            assert.deepEqual(
              await collect(buffered, bytesOf),
              contents.filter((_, at) => plan[at] === 'buffer'),
            );
            response.close();
          },
          { chunkSize },
        ),
    ),
  );
});

test('busboy finds the same files', () => {
  // It takes any line that starts with the boundary for one.
  const plainForms = forms((text, boundary) => text.includes(`\r\n--${boundary}`));
  return check(
    fc.asyncProperty(plainForms, async ({ body, headers }) => {
      const files = [];
      const busboy = new Busboy({ headers }).on('file', (_, file) => files.push(file.toArray()));
      await new Promise((resolve, reject) => busboy.on('finish', resolve).on('error', reject).end(body));
      const expected = (await Promise.all(files)).map((pieces) => Buffer.concat(pieces).toString('latin1'));
      assert.deepEqual(await collect(Response.from(body, { headers }).parts(), bytesOf), expected);
    }),
  );
});

test('a damaged body gives the same parts and the same error wherever it is split', () => {
  const samples = fc.constantFrom(
    field('a') + field('c', 'x\r\ny', 'A: 1') + CLOSE,
    `${'--b\r\nContent-Type: text/json\r\n\r\n1\r\n'.repeat(2)}${CLOSE}`,
    `a preamble that is nearly as long as the limit lets it be\r\n${field('a', '')}--b \r\n\r\n--b--`,
  );
  const damaged = mutated(samples, [
    '\r\n',
    '\n',
    '\r',
    '--b',
    '--',
    '\r\n--b\r\n',
    '\r\n--b\n',
    ' '.repeat(50),
    '"',
    ';',
  ]);
  const limits = fc.record({ parts: fc.integer({ min: 1, max: 3 }), partHeadSize: fc.integer({ min: 45, max: 80 }) });
  return check(
    fc.asyncProperty(damaged.map(latin1), splits(), limits, async (body, split, given) => {
      const describe = async (part) => [part.name, [...part.headers], await bytesOf(part)];
      const read = (source) =>
        outcomeOf(Response.from(source, { headers: MULTIPART, limits: given }).parts(), describe);
      assert.deepEqual(await read(overTime(split(body))), await read(body));
    }),
    1000,
  );
});

test('names with controls, backslashes and delimiters are read back as this package wrote them', () => {
  const name = fc.string({ unit: fc.constantFrom('a', '"', '\\', ';', '=', ' ', '\t', '\0', '\n', '\x7f', "'", 'é') });
  return check(
    fc.asyncProperty(name, fc.constantFrom('', '\\'), name, async (start, end, filename) => {
      const form = new FormData();
      form.append(start + end, new File([], filename));
      const { body, headers } = await toFetch(Response.ok(form).build());
      const names = await collect(Response.from(body, { headers }).parts(), (part) => [part.name, part.filename]);
      assert.deepEqual(names, [[start + end, filename]]);
    }),
    200,
  );
});

test('a FormData with any names is read back, whether this package or fetch wrote it', () => {
  const name = fc.string({
    unit: fc.constantFrom('a', '"', '\\', ';', '=', ' ', '%', '\r\n', 'é', '😀'),
    minLength: 1,
  });
  const describe = (form) =>
    collect(form, async ([key, value]) => [key, value.name, value.name ? await value.text() : value]);
  return check(
    fc.asyncProperty(fc.array(fc.tuple(name, name, fc.option(name)), { maxLength: 3 }), async (entries) => {
      const form = new FormData();
      for (const [key, text, filename] of entries)
        form.append(key, filename === null ? text : new File([text], filename));
      for (const written of [await toFetch(Response.ok(form).build()), new globalThis.Response(form)]) {
        const read = await Response.from(written.body, { headers: written.headers }).readEntity(FormData);
        assert.deepEqual(await describe(read), await describe(form));
      }
    }),
    100,
  );
});
