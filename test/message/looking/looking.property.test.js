import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ChunkPool, Response } from 'entity-stream';
import fc from 'fast-check';
import { allReturned, noise } from '../../support/data.js';
import { arriving, counted, deferred, digest, digestOf } from '../../support/looking.js';
import { check } from '../../support/property.js';
import { commitAll, isPending, keeper } from '../../support/streams.js';

const BODY = noise(700_000);
const REFUSAL = new Error('No.');

/** Ways to read a message to its end, each of which gives the digest. */
const READERS = {
  quick: digestOf,
  whole: (message) => message.bytes().then(digest),
  async sent(message) {
    await message.entity.guards?.whenSendable(true);
    return digestOf(message);
  },
  async slow(message) {
    const pieces = [];
    for await (const piece of message.stream()) await nextTurn(pieces.push(piece));
    return digest(Buffer.concat(pieces));
  },
  async piped(message) {
    const sink = keeper(setImmediate).on('error', () => {});
    await message.stream().pipeTo(sink);
    return digest(Buffer.concat(sink.kept));
  },
};

/** What may stand between the looks. Each leaves the bytes as they are. */
const STEPS = {
  transform: (message) => message.transform((old) => old.stream()),
  replaceText: (message) => message.replaceText({ ab: 'ab' }),
  limit: (message) => message.limit(BODY.length),
  spill: (message) => spill(message, BODY.length),
  refusedSpill: (message) => spill(message, 600_000),
};

function spill(message, spillUpTo) {
  const { maxEntitySize } = message;
  message.maxEntitySize = 0;
  const buffering = message.bufferEntity({ spillUpTo }).catch(() => {});
  message.maxEntitySize = maxEntitySize;
  return buffering;
}

test('a sender that waits for the verdict on a whole body does not starve a later guard', async () => {
  for (const between of ['guard', 'tap']) {
    const { message, writer } = arriving({ headers: { 'content-length': 400_000 } });
    for (const way of ['guard', between]) message[way](() => {});
    message.guard(digestOf);
    writer.write(BODY.subarray(0, 200_000));
    writer.write(BODY.subarray(200_000, 400_000));
    writer.drained().then(() => writer.end());
    assert.equal(await READERS.sent(message), digest(BODY.subarray(0, 400_000)));
  }
});

test('any chain of looks and changes, at any pace, gives each reader the body or an error, and returns every chunk', () => {
  const reader = fc.constantFrom(...Object.keys(READERS));
  const looks = fc.array(
    fc.tuple(fc.constantFrom('preview', 'tap', 'guard', 'guard', 'refuse', ...Object.keys(STEPS)), reader),
    {
      maxLength: 5,
    },
  );
  const source = fc.record({
    size: fc.constantFrom(0, 1, 5000, BODY.length),
    pieceSize: fc.constantFrom(3000, 70_000, 300_000),
    isDeclared: fc.boolean(),
    isPatient: fc.boolean(),
    isCut: fc.constantFrom(false, false, false, true),
  });
  const play = async ({ size, pieceSize, isDeclared, isPatient, isCut }, chain, last) => {
    const pool = new ChunkPool({ debug: true });
    const body = BODY.subarray(0, size);
    const { message, writer } = arriving({ pool, headers: isDeclared && size > 0 ? { 'content-length': size } : {} });
    const writing = (async () => {
      for (let at = 0; at < size; at += pieceSize) {
        commitAll(writer, body.subarray(at, at + pieceSize));
        await (isPatient ? writer.drained() : nextTurn());
      }
      if (isCut) writer.fail(new Error('cut'));
    })();
    const written = writing.catch(() => {}).then(() => writer.end());

    const readings = [];
    let isRefused = false;
    const read = (name) => {
      const mustFail = isCut || isRefused;
      return (copy) => {
        const reading = READERS[name](copy);
        readings.push({ mustFail, outcome: reading.catch(() => 'failed') });
        return reading;
      };
    };
    for (const [way, name] of chain) {
      const look = read(name);
      if (way in STEPS) await STEPS[way](message);
      else if (way === 'preview') await message.preview(look).catch(() => {});
      else if (way === 'tap') message.tap(look, { onError() {} });
      else if (way === 'guard') message.guard(look);
      else message.guard((copy) => look(copy).then(() => Promise.reject(REFUSAL)));
      isRefused ||= way === 'refuse';
    }
    await read(last)(message).catch(() => {});
    message.close();
    await written;
    for (const { mustFail, outcome } of readings) assert.equal(await outcome, mustFail ? 'failed' : digest(body));
    await allReturned(pool);
  };
  return check(fc.asyncProperty(source, looks, reader, play), 250);
});

const CHAINS = [
  ['guard', 'tap'],
  ['tap', 'guard'],
  ['guard', 'guard'],
  ['tap', 'tap'],
  ['guard', 'tap', 'guard'],
];

for (const chain of CHAINS) {
  test(`${chain.join(', ')}: back-pressure reaches the source`, async () => {
    for (const read of [() => {}, (message) => message.stream().pipeTo(keeper(() => {}).on('error', () => {}))]) {
      const source = counted(1000);
      const message = Response.from(source);
      for (const way of chain) message[way](digestOf);
      read(message)?.catch(() => {});
      await isPending(new Promise(() => {}));
      assert.ok(source.given <= 12, `${source.given} pieces were read`);
      message.close();
    }
  });

  test(`${chain.join(', ')}: on the copy of a tap, it hides no lag`, async () => {
    const hold = deferred();
    const failure = deferred();
    const observe = async (copy) => {
      for (const way of chain) copy[way](digestOf);
      await hold.promise;
      await digestOf(copy);
    };
    await digestOf(Response.from(counted(100)).tap(observe, { onError: failure.resolve }));
    hold.resolve();
    assert.equal((await failure.promise).code, 'ERR_ENTITY_TOO_LARGE');
  });
}
