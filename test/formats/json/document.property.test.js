import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { documentOf, jsonTexts, NAMES, shortJsonTexts } from '../../support/json.js';
import { check } from '../../support/property.js';

const DOES_NOT_FIT = Symbol('does not fit');

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);
const fits = (value, key) => (typeof key === 'string' ? isObject(value) : Array.isArray(value));
const childOf = (value, key) => (fits(value, key) && Object.hasOwn(value, key) ? value[key] : undefined);
const at = (value, path) => path.reduce(childOf, value);
const keysOf = (value) => (Array.isArray(value) ? [...value.keys()] : isObject(value) ? Object.keys(value) : undefined);

/** `value` with `replacement` at `path`. */
function withValue(value, [key, ...rest], replacement) {
  if (key === undefined) return replacement;
  value ??= typeof key === 'string' ? {} : [];
  if (!fits(value, key) || (typeof key === 'number' && key > value.length)) return DOES_NOT_FIT;
  const child = withValue(childOf(value, key), rest, replacement);
  if (child === DOES_NOT_FIT) return child;
  return typeof key === 'string' ? { ...value, [key]: child } : value.toSpliced(key, 1, child);
}

function without(value, path) {
  const parent = at(value, path.slice(0, -1));
  const key = path.at(-1);
  if (Array.isArray(parent)) parent.splice(key, 1);
  else delete parent[key];
}

/** Follows members that exist by `choices`, and then goes on by `extra`, where 'end' is the length of an array. */
function pathIn(value, { choices, extra }) {
  const path = [];
  for (const choice of choices) {
    const keys = keysOf(at(value, path));
    if (keys?.length) path.push(keys[choice % keys.length]);
  }
  for (const key of extra) path.push(key === 'end' ? (keysOf(at(value, path))?.length ?? 0) : key);
  return path;
}

const edits = fc.record({
  kind: fc.constantFrom('get', 'set', 'setRaw', 'delete'),
  choices: fc.array(fc.nat(), { maxLength: 3 }),
  extra: fc.oneof(fc.constant([]), fc.array(fc.constantFrom(...NAMES, 'end', 'end', 0, 1), { maxLength: 2 })),
  text: shortJsonTexts,
});

test('random edits give what the same edits of the parsed value give', () =>
  check(
    fc.asyncProperty(jsonTexts, fc.array(edits, { maxLength: 25, size: 'max' }), async (start, all) => {
      const document = await documentOf(start);
      let model = JSON.parse(start);
      for (const edit of all) {
        const { kind, text } = edit;
        const path = pathIn(model, edit);
        if (kind === 'set' || kind === 'setRaw') {
          // As the writer has it: no -0, and null for a number that overflows.
          const value = JSON.parse(kind === 'set' ? JSON.stringify(JSON.parse(text)) : text);
          const apply = () => document[kind](path, kind === 'set' ? value : text);
          const next = withValue(model, path, value);
          const before = String(document);
          if (next === DOES_NOT_FIT) {
            assert.throws(apply, { code: 'ERR_ENTITY_MALFORMED' });
            assert.equal(String(document), before);
            continue;
          }
          apply();
          model = next;
          assert.equal(document.raw(path), kind === 'set' ? JSON.stringify(value) : text.trim());
        } else if (kind === 'delete' && path.length > 0) {
          const isThere = at(model, path) !== undefined;
          assert.equal(document.delete(path), isThere);
          if (isThere) without(model, path);
        }
        assert.deepEqual(document.get(path), at(model, path));
        assert.deepEqual(document.keys(path)?.sort(), keysOf(at(model, path))?.sort());
        assert.deepEqual(JSON.parse(String(document)), model);
      }
    }),
    100,
  ));

test('replacing a value changes no other byte, and neither does adding one and deleting it again', () =>
  check(
    fc.asyncProperty(jsonTexts, edits, async (text, { choices }) => {
      const document = await documentOf(text);
      const path = pathIn(JSON.parse(text), { choices, extra: [] });
      const old = document.raw(path);
      const keys = document.keys(path);
      if (keys !== undefined) {
        const added = [...path, old.startsWith('[') ? keys.length : 'added'];
        document.set(added, 1);
        document.delete(added);
        assert.equal(String(document), text);
      }
      document.set(path, 'marker');
      assert.equal(
        String(document).replace('"marker"', () => old),
        text,
      );
    }),
  ));

test('a long array follows any order of deletions and appends', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 3 }), { maxLength: 300, size: 'max' });
  const property = fc.asyncProperty(fc.nat(1100), steps, async (length, all) => {
    const model = Array.from({ length }, (_, i) => i);
    const document = await documentOf(JSON.stringify(model));
    for (const [step, choice] of all.entries()) {
      if (choice === null || model.length === 0) document.set(model.push(`s${step}`) - 1, `s${step}`);
      else {
        const index = choice % model.length;
        assert.equal(document.get(index), model.splice(index, 1)[0]);
        document.delete(index);
      }
    }
    assert.equal(String(document), JSON.stringify(model));
  });
  return check(property, 50);
});

test('a wide object follows any order of deletions and additions', () => {
  const steps = fc.array(fc.nat(150), { maxLength: 600, size: 'max' });
  const property = fc.asyncProperty(fc.nat(100), steps, async (count, all) => {
    const model = Object.fromEntries(Array.from({ length: count }, (_, i) => [`n${i}`, i]));
    const document = await documentOf(JSON.stringify(model));
    for (const value of all) {
      const name = `n${value}`;
      assert.equal(document.delete(name), name in model);
      if (name in model) delete model[name];
      else document.set(name, (model[name] = value));
    }
    assert.equal(String(document), JSON.stringify(model));
  });
  return check(property, 50);
});
