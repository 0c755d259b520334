import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Imports point down this list only; see docs/architecture.md.
const layers = [
  ['client', 'openapi', 'testing', 'express'],
  ['index', 'jwt-auth', 'assemble'],
  ['controllers'],
  ['endpoints'],
  ['http'],
  ['sessions', 'credentials', 'throttle'],
  ['tokens'],
  ['keys', 'stores'],
  ['loaders'],
  ['config'],
  ['events', 'errors', 'types', 'timers'],
];
const packageOwners = { 'routing-controllers': ['controllers', 'express'], express: ['express'], typedi: ['loaders'] };

const layering = layers.flatMap((layer, depth) =>
  layer.map((name) => {
    const above = layers.slice(0, depth).flat();
    const upward = { regex: `^(\\.\\.?/)+(${above.join('|')})(/|$)`, message: 'Imports point down the layers only.' };
    const foreign = Object.keys(packageOwners).filter((each) => !packageOwners[each].includes(name));
    const paths = foreign.map((each) => ({ name: each, allowTypeImports: name === 'jwt-auth' }));
    // Within a folder, './sessions' is a file of its own.
    const own = depth === layers.length - 1 ? upward : { ...upward, regex: upward.regex.replace('\\.\\.?', '\\.\\.') };
    return {
      files: [`src/${name}.ts`, `src/${name}/**`],
      rules: { '@typescript-eslint/no-restricted-imports': ['error', { paths, patterns: depth ? [own] : [] }] },
    };
  }),
);

export default defineConfig(
  { ignores: ['**/dist/', 'example/data/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] } },
  {
    files: ['src/**/*.ts', 'example/**/*.ts'],
    extends: [typescript.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      // `async` also turns a throw into a rejection, which callers rely on.
      '@typescript-eslint/require-await': 'off',
    },
  },
  layering,
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['test/**'],
    languageOptions: { globals: globals.mocha },
    // Decorators register a class whether or not it is named again.
    rules: { '@typescript-eslint/no-unused-vars': ['error', { varsIgnorePattern: '^_', argsIgnorePattern: '^_' }] },
  },
);
