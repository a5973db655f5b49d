import { excerpt } from '../../base/errors.ts';
import { endOfName } from './characters.ts';
import type { Scanner } from './scanner.ts';

const PUBLIC_ID = /^[ \r\na-zA-Z\d\-'()+,./:=?;!*#@$_%]*$/;

/** Checks and passes everything before the root element. */
export function skipProlog(scanner: Scanner): void {
  if (endOfName(scanner.source, 2) === '<?xml'.length && scanner.accept('<?xml')) skipDeclaration(scanner);
  skipMisc(scanner);
  if (scanner.accept('<!DOCTYPE')) {
    skipDoctype(scanner);
    skipMisc(scanner);
  }
}

/** Passes the white space, comments and processing instructions that may stand outside the root element. */
export function skipMisc(scanner: Scanner): void {
  do scanner.skipBlanks();
  while (skipAside(scanner));
}

/** Passes a comment or a processing instruction, and tells whether one was next. */
export function skipAside(scanner: Scanner): boolean {
  const start = scanner.at;
  if (scanner.accept('<!--')) {
    scanner.until('--', 'a comment');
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
    scanner.expectBlanks();
    scanner.until('?>', 'a processing instruction');
  }
  return true;
}

function skipDeclaration(scanner: Scanner): void {
  if (!skipSetting(scanner, 'version', /^1\.\d+$/)) throw scanner.unexpected('the version in the XML declaration');
  skipSetting(scanner, 'encoding', /^[A-Za-z][\w.-]*$/);
  skipSetting(scanner, 'standalone', /^(?:yes|no)$/);
  scanner.skipBlanks();
  scanner.expect('?>');
}

function skipSetting(scanner: Scanner, name: string, valid: RegExp): boolean {
  const start = scanner.at;
  if (!scanner.skipBlanks() || !scanner.accept(name)) {
    scanner.at = start;
    return false;
  }
  scanner.skipBlanks();
  scanner.expect('=');
  scanner.skipBlanks();
  skipLiteral(scanner, name, valid);
  return true;
}

function skipDoctype(scanner: Scanner): void {
  scanner.expectBlanks();
  scanner.name();
  scanner.skipBlanks();
  const isPublic = scanner.accept('PUBLIC');
  if (isPublic) {
    scanner.expectBlanks();
    skipLiteral(scanner, 'public id', PUBLIC_ID);
  }
  if (isPublic || scanner.accept('SYSTEM')) {
    scanner.expectBlanks();
    skipLiteral(scanner, 'system id');
    scanner.skipBlanks();
  }
  if (scanner.accept('[')) {
    throw scanner.malformed('the DOCTYPE has an internal subset, which is refused; send it without', scanner.at - 1);
  }
  scanner.expect('>');
}

function skipLiteral(scanner: Scanner, what: string, valid?: RegExp): void {
  const start = scanner.at;
  const value = scanner.until(scanner.openQuote(), `the ${what}`);
  if (valid?.test(value) === false) throw scanner.malformed(`${excerpt(value)} is not a valid ${what}`, start);
}
