import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ChunkPool, EntityStream, Request, Response } from 'entity-stream';
import fc from 'fast-check';
import { allReturned, inPieces } from '../support/data.js';
import { check } from '../support/property.js';
import { commitAll, pooledStream } from '../support/streams.js';

const BODY = '{"id":7,"note":"enough for some chunks"}';

const refuse = (code) => {
  throw Object.assign(new Error(code), { code: `ERR_${code}` });
};

/** The rules of the life cycle over a plain string. Each method gives what the call of the same name must give. */
class Model {
  buffered = false;
  /** What the entity was given to: 'value', 'stream' or 'send'. */
  givenTo;
  position = 0;
  streamClosed = false;
  cached;

  constructor({ cacheEntity, detectConsumed, maxEntitySize }) {
    this.detects = detectConsumed;
    this.caches = cacheEntity && detectConsumed;
    this.fits = BODY.length <= maxEntitySize;
  }

  get #untouched() {
    return this.givenTo === undefined && this.position === 0 && !this.streamClosed;
  }

  getEntity() {
    return this.cached ?? this.stream();
  }

  stream() {
    if (this.buffered) return 'replay at 0';
    const spent = this.position === BODY.length || this.streamClosed || ['value', 'send'].includes(this.givenTo);
    if (spent && this.detects) refuse('ENTITY_CONSUMED');
    return this.streamClosed ? 'closed stream' : `stream at ${this.position}`;
  }

  take(count) {
    this.stream();
    if (this.streamClosed) refuse('ENTITY_CLOSED');
    const taken = BODY.slice(this.position, this.position + count);
    if (!this.buffered) this.position += taken.length;
    return taken;
  }

  closeStream() {
    this.stream();
    if (!this.buffered && this.position < BODY.length) this.streamClosed = true;
  }

  peek(count) {
    const { position } = this;
    if (position > 0 && this.detects) refuse('ENTITY_CONSUMED');
    const bytes = this.take(count);
    this.position = position;
    return bytes;
  }

  hasEntity() {
    return true;
  }

  bufferEntity() {
    if (this.buffered || !this.#untouched) return this.buffered;
    return this.fits ? (this.buffered = true) : refuse('ENTITY_TOO_LARGE');
  }

  text() {
    return this.#read((text) => text);
  }

  json() {
    return this.#read((text) => (text === BODY ? JSON.parse(text) : refuse(text ? 'ENTITY_MALFORMED' : 'NO_CONTENT')));
  }

  readUnreadable() {
    this.#checkReadable();
    refuse('NO_READER');
  }

  handOver() {
    this.#checkReadable();
    this.cached = undefined;
    if (this.buffered) return 'replay at 0';
    this.givenTo = 'stream';
    return `stream at ${this.position}`;
  }

  send() {
    if (this.buffered) return;
    if (!this.#untouched) refuse('ENTITY_CONSUMED');
    this.givenTo = 'send';
  }

  giveBack() {
    if (this.givenTo !== 'send') return;
    if (this.position === 0 && !this.streamClosed) this.givenTo = undefined;
    else if (this.position < BODY.length) this.streamClosed = true;
  }

  rebuild() {}

  preview(count) {
    this.#checkFreshOrBuffered();
    // Only a spilled entity can be buffered and not fit, and its copy reads the file.
    return count >= BODY.length && !this.fits && !this.buffered ? refuse('ENTITY_TOO_LARGE') : BODY.slice(0, count);
  }

  tap() {
    this.#checkFreshOrBuffered();
  }

  guard() {
    this.#checkFreshOrBuffered();
  }

  spill() {
    return this.buffered || (this.buffered = this.#untouched);
  }

  change() {
    this.#checkFreshOrBuffered();
    this.buffered = false;
    this.cached = undefined;
  }

  limit() {
    this.#checkFreshOrBuffered();
  }

  #checkFreshOrBuffered() {
    if (!this.buffered && !this.#untouched) refuse('ENTITY_CONSUMED');
  }

  #checkReadable() {
    const taken = this.givenTo !== undefined || this.streamClosed || (this.detects && this.position > 0);
    if (taken) refuse('ENTITY_CONSUMED');
  }

  #read(parse) {
    this.#checkReadable();
    const rest = BODY.slice(this.position);
    if (!this.buffered) this.givenTo = 'value';
    if (!this.fits && rest !== '') {
      this.streamClosed = !this.buffered;
      refuse('ENTITY_TOO_LARGE');
    }
    if (!this.buffered) this.position = BODY.length;
    const value = parse(rest);
    if (this.caches) this.cached = value;
    return value;
  }
}

function described(entity) {
  if (!(entity instanceof EntityStream)) return entity;
  return entity.state === 'closed'
    ? 'closed stream'
    : `${entity.resettable ? 'replay' : 'stream'} at ${entity.position}`;
}

async function take(message, count) {
  const stream = message.stream();
  return String(await (stream.position + count < BODY.length ? stream.readExactly(count) : stream.readAll()));
}

/** The function of a tap or a guard. It adds to `looks` what it has read of its copy, or why it could not. */
const readInto = (looks, count) => (copy) => {
  const reading = take(copy, count);
  looks.push({ count, seen: outcome(() => reading) });
  return reading;
};

/** Every copy has had the bytes that it asked for, or has failed by a rule. */
async function checkLooks(looks) {
  for (const { count, seen } of looks) {
    if ((await seen) !== BODY.slice(0, count))
      assert.match(await seen, /^ERR_ENTITY_(TRUNCATED|TOO_LARGE|CLOSED)|^NO$/);
  }
}

/** Changes that leave the bytes as they are. */
const CHANGES = {
  transform: (message) => message.transform((old) => old.stream()),
  replaceText: (message) => message.replaceText({ some: 'some' }),
  mapEvents: (message) => message.mapEvents(() => {}),
  heartbeat: (message) => message.heartbeat(60_000),
};

const CALLS = {
  getEntity: ({ message }) => described(message.getEntity()),
  stream: ({ message }) => described(message.stream()),
  take: ({ message }, count) => take(message, count),
  preview: ({ message }, count) => message.preview((copy) => take(copy, count)),
  tap: ({ message, looks }, count) => void message.tap(readInto(looks, count)),
  guard: ({ message, looks }, count) => void message.guard(readInto(looks, count)),
  async spill({ message }) {
    // A change takes on the limit that holds when it starts.
    message.entity.arriving?.available();
    const { maxEntitySize } = message;
    message.maxEntitySize = 0;
    const buffering = message.bufferEntity({ spillUpTo: BODY.length });
    message.maxEntitySize = maxEntitySize;
    return buffering;
  },
  change({ message }, count) {
    // To mapEvents the body is one line, which may be too long.
    const ways = Object.values(CHANGES).filter(
      (way) => way !== CHANGES.mapEvents || message.maxEntitySize >= BODY.length,
    );
    const type = message.headers.get('content-type');
    message.headers.set('Content-Type', 'text/event-stream');
    try {
      ways[count % ways.length](message);
    } finally {
      if (type === undefined) message.headers.delete('content-type');
    }
  },
  limit: ({ message }) => void message.limit(BODY.length),
  closeStream: ({ message }) => message.stream().close(),
  peek: async ({ message }, count) => String(await message.peek(count)),
  hasEntity: ({ message }) => message.hasEntity(),
  bufferEntity: ({ message }) => message.bufferEntity(),
  text: ({ message }) => message.text(),
  json: ({ message }) => message.json(),
  readUnreadable: ({ message }) => message.readEntity(Map),
  handOver: async ({ message }) => described(await message.readEntity(EntityStream)),
  send: ({ message }) => void message.entity.takeToSend(),
  giveBack({ message }) {
    message.entity.checkUsable();
    message.entity.giveBack();
  },
  rebuild(it) {
    const old = it.message;
    if (old instanceof Request) return old.entity.checkUsable();
    it.message = Response.fromResponse(old).build();
    old.close();
  },
};

const SOURCES = { whole: (bytes) => bytes, arriving: (bytes) => inPieces(bytes, 3), pooled: pooledStream };

async function outcome(call) {
  try {
    return await call();
  } catch (error) {
    return error.code ?? assert.fail(error);
  }
}

/** Closing returns everything at once, except what the function of a tap or a guard is still reading. */
async function checkReturned(pool, looks, names) {
  if (names.includes('spill')) await allReturned(pool);
  if (looks.length > 0 || names.includes('change')) await nextTurn();
  assert.deepEqual([pool.stats().inUse, pool.stats().heldBytes], [0, 0]);
}

test('any sequence of life-cycle calls follows the model, and returns every chunk', () => {
  const options = fc.record({
    cacheEntity: fc.boolean(),
    detectConsumed: fc.boolean(),
    maxEntitySize: fc.constantFrom(Infinity, Infinity, BODY.length, BODY.length - 1),
  });
  const names = fc.constantFrom(...Object.keys(CALLS), 'bufferEntity', 'getEntity', 'take');
  const calls = fc.array(fc.tuple(names, fc.constantFrom(1, 6, 20, 99)), { maxLength: 14, size: 'max' });
  const kinds = fc.tuple(fc.constantFrom('Request', 'Response'), fc.constantFrom(...Object.keys(SOURCES)));
  const play = async ([side, source], settings, before, after) => {
    const pool = new ChunkPool({ chunkSize: 16, debug: true });
    const Message = { Request, Response }[side];
    const message = Message.from(SOURCES[source](Buffer.from(BODY), pool), { pool, ...settings });
    const it = { message, looks: [] };
    const model = new Model(settings);
    for (const [name, count] of before) {
      assert.deepEqual(await outcome(() => CALLS[name](it, count)), await outcome(() => model[name](count)), name);
      assert.equal(it.message.isClosed(), false);
    }
    it.message.close();
    await checkLooks(it.looks);
    await checkReturned(pool, it.looks, before.flat());
    assert.equal(await outcome(() => CALLS[after](it, 1)), 'ERR_ENTITY_CLOSED');
  };
  return check(fc.asyncProperty(kinds, options, calls, names, play), 500);
});

const REFUSAL = Object.assign(new Error('No.'), { code: 'NO' });

/** Calls whose outcome depends on timing, and which the model therefore leaves out. */
const RACES = {
  refuse(it, count) {
    const read = readInto(it.looks, count);
    it.message.guard((copy) => read(copy).then(() => Promise.reject(REFUSAL)));
    it.isRefused = true;
  },
  lag: ({ message, looks }, maxLag) =>
    void message.tap((copy) => nextTurn().then(() => readInto(looks, 99)(copy)), { maxLag, onError() {} }),
};

test('calls that overlap all settle, fail only by a rule, and return every chunk', () => {
  const calls = { ...CALLS, ...RACES };
  const names = fc.constantFrom(...Object.keys(calls), 'arrive', 'arrive', 'arrive', 'arrive', 'wait', 'text');
  const step = fc.tuple(names, fc.oneof(fc.nat(30), fc.constant(99)));
  const play = async (detectConsumed, isDeclared, steps, ending) => {
    const pool = new ChunkPool({ chunkSize: 16, debug: true });
    const { stream, writer } = EntityStream.create({ pool });
    const headers = isDeclared ? { 'content-length': BODY.length } : {};
    const it = { message: Response.from(stream, { pool, detectConsumed, headers }), looks: [] };
    const outcomes = [];
    let rest = BODY;
    for (const [name, count] of steps) {
      const { isRefused } = it;
      if (name === 'wait') for (let tick = 0; tick < count; tick++) await null;
      else if (name !== 'arrive') outcomes.push([name, isRefused, outcome(() => calls[name](it, count))]);
      else if (rest === '') writer.end();
      else {
        commitAll(writer, Buffer.from(rest.slice(0, count)));
        rest = rest.slice(count);
      }
    }
    if (ending === 'close') it.message.close();
    else if (ending === 'fail') writer.fail(new Error('cut'));
    else if (rest !== '') writer.write(rest);
    writer.end();
    for (const [name, isRefused, settling] of outcomes) {
      const result = await settling;
      if (name === 'text' && detectConsumed && result !== BODY) assert.match(result, /^ERR_ENTITY_|^NO$/);
      if (isRefused && ['text', 'json', 'bufferEntity', 'spill'].includes(name) && result !== false) {
        assert.match(result, /^ERR_ENTITY_|^NO$/, 'nothing has the whole of a refused entity');
      }
    }
    it.message.close();
    await nextTurn();
    await checkLooks(it.looks);
    await checkReturned(pool, it.looks, steps.flat());
  };
  const steps = fc.array(step, { maxLength: 14, size: 'max' });
  const endings = fc.constantFrom('end', 'fail', 'close');
  return check(fc.asyncProperty(fc.boolean(), fc.boolean(), steps, endings, play), 600);
});
