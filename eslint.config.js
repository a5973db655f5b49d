import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// A folder of src/ imports only from those before it in this list.
const LAYERS = [
  'base',
  'buffer',
  'stream',
  'relay',
  'headers',
  'formats',
  'providers',
  'http1',
  'http2',
  'message',
  'client',
  'server',
  'adapters',
];
// These stand side by side with an earlier folder, and know nothing of it.
const STRANGERS = {
  headers: ['relay'],
  formats: ['relay'],
  providers: ['relay'],
  http1: ['relay', 'formats', 'providers'],
  http2: ['relay', 'formats', 'providers'],
  message: ['http1', 'http2'],
  client: ['relay'],
  server: ['relay', 'client'],
  adapters: ['relay'],
};

const importsOnlyFromAbove = (files, forbidden) => ({
  files,
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${['index\\.ts', ...forbidden.map((layer) => `${layer}/`)].join('|')})`,
            message: `A folder imports only from those before it: ${LAYERS.join(', ')}.`,
          },
          { regex: '^(?!node:|\\.)', message: 'The package has no runtime dependencies.' },
        ],
      },
    ],
  },
});

export default defineConfig(
  { ignores: ['dist', 'build', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    ignores: ['test/types/**', 'test/adapters/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // Errors are passed on as they were thrown, whatever they are.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  { files: ['test/**/*.ts'], extends: [tseslint.configs.recommended] },

  LAYERS.map((layer, i) =>
    importsOnlyFromAbove([`src/${layer}/**`], [...LAYERS.slice(i + 1), ...(STRANGERS[layer] ?? [])]),
  ),
);
