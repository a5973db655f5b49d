import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

async function endingOf(name) {
  const args = ['--max-old-space-size=256', join(import.meta.dirname, 'sequences.js'), name];
  return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
}

for (const [input, name, pattern] of [
  ['an endless line of an event', 'eventLine', /line 1 .*maxEntitySize/],
  ['an event of endless short lines', 'dataLines', /maxEntitySize/],
  ['an endless line of JSON', 'jsonLine', /line 1 .*maxEntitySize/],
  ['an endless preamble', 'preamble', /preamble .*limits\.partHeadSize/],
  ['endless blanks after a boundary', 'padding', /padding .*limits\.partHeadSize/],
  ['an endless header of a part', 'headLine', /head of part 1 .*limits\.partHeadSize/],
  ['endless headers of a part', 'headLines', /head of part 1 .*limits\.partHeadSize/],
  ['a flood of parts', 'flood', /10000 parts.*limits\.parts/],
]) {
  test(`a process with a heap of 256 MB refuses ${input}, and names the limit`, async () => {
    const { code, message } = await endingOf(name);
    assert.match(message, pattern);
    assert.equal(code, 'ERR_ENTITY_TOO_LARGE');
  });
}

// A parser that searched or copied anything again for each piece or line would take hours over these.
for (const [input, name] of [
  ['an event whose lines lie far apart among comments', 'scatteredData'],
  ['a comment that is longer than an event may be', 'comment'],
  ['a long event in small pieces', 'slowEvent'],
  ['millions of lines that end in CR', 'crLines'],
  ['millions of blank lines', 'blankLines'],
  ['a file full of near-boundaries', 'nearBoundaries'],
  ["a file of the boundary's own letters", 'boundaryLetters'],
  ['a file of line ends', 'lineEnds'],
  ['a part of a gigabyte', 'gigabyte'],
]) {
  test(`a process with a heap of 256 MB reads ${input}`, async () => {
    assert.deepEqual(await endingOf(name), { items: 1 });
  });
}
