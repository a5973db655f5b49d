import { createRequire } from 'node:module';

/** The compiler. An `import` would first search its nine megabytes for the names of its exports. */
export const ts = createRequire(import.meta.url)('typescript');

const declarations = new Map();

/** A program that shares the parsed declarations of other packages with those before it. */
export function programOf(files, options) {
  const host = ts.createCompilerHost(options);
  const parse = host.getSourceFile;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  host.getSourceFile = (name, ...rest) => {
    if (!name.includes('/node_modules/')) return parse(name, ...rest);
    if (!declarations.has(name)) declarations.set(name, parse(name, ...rest));
    return declarations.get(name);
  };
  return ts.createProgram(files, options, host);
}
