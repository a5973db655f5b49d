import { excerpt } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';
import { endOfName } from './characters.ts';
import type { Scanner } from './scanner.ts';

const PUBLIC_ID = /^[ \r\na-zA-Z\d\-'()+,./:=?;!*#@$_%]*$/;

/** Checks and passes everything before the root element. */
export function* skipProlog(scanner: Scanner): Steps<void> {
  if (endOfName(scanner.source, 2, '<?xml'.length) === '<?xml'.length && scanner.accept('<?xml'))
    yield* skipDeclaration(scanner);
  yield* skipMisc(scanner);
  if (scanner.accept('<!DOCTYPE')) {
    yield* skipDoctype(scanner);
    yield* skipMisc(scanner);
  }
}

/** Passes the white space, comments and processing instructions that may stand outside the root element. */
export function* skipMisc(scanner: Scanner): Steps<void> {
  do while (scanner.pausesInBlanks()) yield;
  while (scanner.isAtAside() && (yield* skipAside(scanner)));
}

/** Passes a comment or a processing instruction, and tells whether one was next. */
export function* skipAside(scanner: Scanner): Steps<boolean> {
  const start = scanner.at;
  if (scanner.accept('<!--')) {
    yield* scanner.until('--', 'a comment');
    if (!scanner.accept('>')) throw scanner.malformed('"--" in a comment must be followed by ">"', scanner.at - 2);
    return true;
  }
  if (!scanner.accept('<?')) return false;
  const target = scanner.name();
  if (/^xml$/i.test(target)) {
    throw scanner.malformed('an XML declaration must be in lower case, with nothing before it', start);
  }
  if (target.includes(':'))
    throw scanner.malformed(`the instruction ${excerpt(target)} has a colon in its name`, start);
  if (!scanner.accept('?>')) {
    yield* scanner.expectBlanks();
    yield* scanner.until('?>', 'a processing instruction');
  }
  return true;
}

function* skipDeclaration(scanner: Scanner): Steps<void> {
  if (!(yield* skipSetting(scanner, 'version', /^1\.\d+$/)))
    throw scanner.unexpected('the version in the XML declaration');
  yield* skipSetting(scanner, 'encoding', /^[A-Za-z][\w.-]*$/);
  yield* skipSetting(scanner, 'standalone', /^(?:yes|no)$/);
  while (scanner.pausesInBlanks()) yield;
  scanner.expect('?>');
}

function* skipSetting(scanner: Scanner, name: string, valid: RegExp): Steps<boolean> {
  const start = scanner.at;
  if (!(yield* scanner.skipBlanks()) || !scanner.accept(name)) {
    scanner.at = start;
    return false;
  }
  while (scanner.pausesInBlanks()) yield;
  scanner.expect('=');
  while (scanner.pausesInBlanks()) yield;
  yield* skipLiteral(scanner, name, valid);
  return true;
}

function* skipDoctype(scanner: Scanner): Steps<void> {
  yield* scanner.expectBlanks();
  scanner.name();
  while (scanner.pausesInBlanks()) yield;
  const isPublic = scanner.accept('PUBLIC');
  if (isPublic) {
    yield* scanner.expectBlanks();
    yield* skipLiteral(scanner, 'public id', PUBLIC_ID);
  }
  if (isPublic || scanner.accept('SYSTEM')) {
    yield* scanner.expectBlanks();
    yield* skipLiteral(scanner, 'system id');
    while (scanner.pausesInBlanks()) yield;
  }
  if (scanner.accept('[')) {
    throw scanner.malformed('the DOCTYPE has an internal subset, which is refused; send it without', scanner.at - 1);
  }
  scanner.expect('>');
}

function* skipLiteral(scanner: Scanner, what: string, valid?: RegExp): Steps<void> {
  const start = scanner.at;
  const value = yield* scanner.until(scanner.openQuote(), `the ${what}`);
  if (valid?.test(value) === false) throw scanner.malformed(`${excerpt(value)} is not a valid ${what}`, start);
}
