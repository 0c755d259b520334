import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Container } from 'typedi';

const pending = [];
const pendingAtEnd = [];

/** Runs after the current test, last in first out. */
export function afterTest(cleanUp) {
  pending.push(cleanUp);
}

export function afterAllTests(cleanUp) {
  pendingAtEnd.push(cleanUp);
}

export function tempDir(cleanUpBy = afterTest) {
  const dir = mkdtempSync(join(tmpdir(), 'rcjwt-'));
  cleanUpBy(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export const mochaHooks = {
  async afterEach() {
    while (pending.length > 0) await pending.pop()();
    Container.of().reset({ strategy: 'resetServices' });
  },
  async afterAll() {
    while (pendingAtEnd.length > 0) await pendingAtEnd.pop()();
  },
};
