import { ApiError, type Tokens } from 'routing-controllers-jwt/client';
import { api, call, dropAccessToken } from './api';
import { freshly } from './confirm';
import { attempt, byId, listItem, notify, onClick, onSubmit, show } from './dom';
import { createKey, loadKeys } from './keys';
import { followSession } from './live';
import { resetToken } from './reset';

type Me = { id: string; email: string | null; admin: boolean };
type Widget = { name: string; url: string; deadline: string };
type WidgetPage = { items: Widget[]; total: number; perPage: number };
type Device = { id: string; name: string; lastUsedAt: string; current: boolean };

let email: string | null = null;
let page = 1;
/** The name of the widget in the form, if it is being edited. */
let editing: string | undefined;

const follow = (): void => void followSession(() => !byId('signed-in').hidden);

async function load(): Promise<void> {
  // By itself first, so that only one request finds the access token missing after a reload.
  const me = await call<Me>('GET', '/me');
  const [widgets, devices] = await Promise.all([
    call<WidgetPage>('GET', `/widgets?page=${page}&perPage=5`),
    call<Device[]>('GET', '/me/devices'),
    loadKeys(),
  ]);
  email = me.email;
  byId('who').textContent = me.email ?? me.id;
  byId('admin-badge').hidden = byId('widget').hidden = byId('admin-key').hidden = !me.admin;
  byId('admin-hint').hidden = me.admin;
  showWidgets(widgets, me.admin);
  byId('devices').replaceChildren(...devices.map(deviceItem));
  show('signed-in');
  follow();
}

function showWidgets({ items, total, perPage }: WidgetPage, isAdmin: boolean): void {
  const pages = Math.max(page, Math.ceil(total / perPage));
  byId('page').textContent = `Page ${page} of ${pages}`;
  byId<HTMLButtonElement>('previous').disabled = page === 1;
  byId<HTMLButtonElement>('next').disabled = page === pages;
  const rows = items.map((widget) => {
    const actions = { Edit: () => edit(widget), Delete: () => call('DELETE', `/widgets/${widget.name}`).then(load) };
    return listItem(widget.name, `${widget.url} · due ${widget.deadline}`, isAdmin ? actions : {});
  });
  byId('widgets').replaceChildren(...rows);
  editing = undefined;
  byId<HTMLFormElement>('widget').reset();
}

function edit(widget: Widget): void {
  editing = widget.name;
  for (const input of byId('widget').querySelectorAll('input')) {
    const value = widget[input.name as keyof Widget];
    input.value = input.type === 'date' ? value.slice(0, 10) : value;
  }
}

function deviceItem({ id, name, lastUsedAt, current }: Device): HTMLElement {
  const detail = current ? 'This device' : `Last used ${new Date(lastUsedAt).toLocaleString()}`;
  const end = (): Promise<void> => call('DELETE', `/me/devices/${id}`).then(load);
  return listItem(name, detail, current ? {} : { 'Log out': end });
}

async function logOut(): Promise<void> {
  await api.logout();
  show('signed-out');
}

onSubmit('credentials', async (credentials, button) => {
  if (button === 'register') await api.setTokens(await call<Tokens>('POST', '/auth/register', credentials));
  else await api.login(credentials);
  await load();
});
onSubmit('password', async (fields) => {
  await freshly(email, () => call('PUT', '/me/password', fields)).then(load);
  notify('Your password is changed, and your other devices are logged out.');
});
onSubmit('widget', (widget) =>
  (editing ? call('PUT', `/widgets/${editing}`, widget) : call('POST', '/widgets', widget)).then(load),
);
onSubmit('key', (fields) => freshly(email, () => createKey(fields)));
onClick('reload', load);
onClick('previous', () => (page--, load()));
onClick('next', () => (page++, load()));
onClick('refresh', () => (dropAccessToken(), call('GET', '/me')));
onClick('replay', async () => {
  await call('POST', '/demo/replay').catch((error: unknown) => {
    if (!(error instanceof ApiError && error.code === 'INVALID_REFRESH_TOKEN')) throw error;
    notify(
      'A spent refresh token came back. The server cannot tell you from a thief, so it ended the session for both.',
    );
  });
});
onClick('logout', logOut);
onClick('logout-everywhere', () => call('POST', '/me/logout-everywhere').then(logOut));

document.addEventListener('visibilitychange', follow);
addEventListener('hashchange', () => location.reload());

attempt(async () => {
  byId('sso').hidden = !(await call<{ sso: boolean }>('GET', '/features.json')).sso;
  if (resetToken()) return show('resetting');
  if (!(await call<{ hasCookie: boolean }>('GET', '/cookie.json')).hasCookie) return show('signed-out');
  await load().catch((error: unknown) => {
    // The cookie's session is over, and that needs no message.
    if (!(error instanceof ApiError && error.status === 401)) throw error;
  });
});
