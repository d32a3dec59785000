// Keeps a saved view's columns and charts through a reload or Back.
//
// MLflow applies a saved view only while the address has no sort order or filter, and it adds those
// at once. From then on it takes the columns from the browser's storage, so the view is put there.
// A view is stored only when it is not the last one stored, so the user's changes to it are kept.
function keepView(experiment, views, version) {
  const stateKey = `MLflowLocalStorage-1.1-ExperimentPage-["${experiment}"]-ReactComponentState`;
  const storedKey = `pmp-ray-view-${experiment}`;

  function store() {
    const [path, query] = location.hash.split("?");
    const isOurs = `${path}/`.startsWith(`#/experiments/${experiment}/`);
    const named = isOurs && new URLSearchParams(query).get("viewStateShareKey");
    const stored = localStorage.getItem(storedKey);
    const view = named || (stored ? null : "overview");
    if (views[view] && stored !== `${view} ${version}`) {
      localStorage.setItem(stateKey, JSON.stringify(views[view]));
      localStorage.setItem(storedKey, `${view} ${version}`);
    }
  }

  store();
  addEventListener("popstate", store); // before MLflow's own listener, which reads the storage
}
