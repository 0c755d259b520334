import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { SECRET } from './app';
import { tempDir } from './cleanup';
import { clientFor, freePort } from './http';
import { compilerOptions, filesOf, ROOT } from './manual.cjs';
import { startProcess } from './processes';

export const ADA = { email: 'ada@example.com', password: 'a-long-password' };
export const BOB = { ...ADA, email: 'bob@example.com' };

/** Compiles a guide's files as the README says, into a folder where this package and its peers resolve. */
export function buildGuide(name) {
  const outer = tempDir();
  const folder = join(outer, 'app');
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/routing-controllers-jwt'));
  for (const [fileName, code] of Object.entries(filesOf(`docs/guides/${name}.md`))) {
    const { outputText } = ts.transpileModule(code, { fileName, compilerOptions: compilerOptions() });
    writeFileSync(join(folder, fileName.replace(/ts$/, 'js')), outputText);
  }
  return folder;
}

export async function startGuide(name, { main = 'app.js', ...variables } = {}) {
  const [cwd, env] = [buildGuide(name), { JWT_SECRET: SECRET, PORT: await freePort(), ...variables }];
  const args = ['--require', join(__dirname, 'movable-time.cjs'), main];
  const server = await startProcess(process.execPath, args, /Listening/, {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const client = clientFor(`http://127.0.0.1:${env.PORT}`);
  return {
    ...server,
    ...client,
    fileAt: (file) => join(cwd, file),
    tokenOf: async (form) => (await client.post('/auth/login', { form })).body.access_token,
    advance: (ms) => (server.child.send(ms), once(server.child, 'message')),
  };
}
