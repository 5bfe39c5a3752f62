// The page's component: it draws what the server sends, and sends back what the user does.
// app/page/shell.py joins this file and the others beside it into one module.

const SLIDER_INTERVAL = 30 // ms between messages while dragging
const MOST_UPLOADED = 1_000_000 // bytes: more than a model may be, so that the server can say so
const MENU_MARGIN = 14 // pixels between a menu and the window's edge
const THEME_KEY = "epiphase-theme"
const COMPACT = matchMedia("(max-width: 700px), (max-height: 480px)")

export function render({model, el}) {
  const root = document.createElement("div")
  const parts = model.get_child("parts")
  const send = (action, value = null) => model.send_msg({action, value})
  const plots = new Plots(root, send)
  const connection = new Connection(root, send)
  const tree = new Tree(
    parts,
    (node, attributes) => attributes["data-plot"] && plots.watch(node),
    (text) => connection.draftOf(text),
  )
  listenToClicks(root, send)
  listenToInputs(root, send)
  listenToKeys(root, send)

  function showLayout(layout) {
    if (!root.shown) {
      root.replaceChildren()
      root.shown = {}
    }
    tree.patch(root, layout)
  }

  function showTitle(title) { // it names the model, so it comes when that changes
    if (root.titled) connection.forgetDraft()
    root.titled = true
    document.title = title
  }

  model.on("msg:custom", (text) => {
    const message = JSON.parse(text)
    const focused = root.getRootNode().activeElement
    const regions = Object.entries(message.regions ?? {})
    connection.heard()
    if (message.title) showTitle(message.title)
    if (message.title || message.measure) plots.releaseLegends()
    if (message.layout) showLayout(message.layout)
    for (const [name, children] of regions) tree.patchChildren(tree.region(name), children)
    if (regions.some(([name]) => name.endsWith(" legend"))) plots.holdLegends()
    if (message.regions?.dialog) focusDialog(root, focused)
    for (const node of root.querySelectorAll("[data-address]")) node.value = location.href
    if (message.address) connection.showAddress(message.address)
    if (message.bookmark) connection.bookmark = message.bookmark
    if (message.theme) remember("localStorage", THEME_KEY, message.theme)
    if (message.file) saveFile(message.file)
    if (message.thumbnail) tree.addThumbnail(root, message.thumbnail)
    if (message.measure) requestAnimationFrame(() => plots.sendSizes())
  })

  const screen = () => ({compact: COMPACT.matches, touch: TOUCH.matches})

  function hello(bookmark) {
    const theme = recall("localStorage", THEME_KEY)
    const dark = theme ? theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches
    send(["hello"], {address: currentAddress(), dark, bookmark, ...screen()})
  }

  window.addEventListener("hashchange", () => hello({}))
  for (const query of [COMPACT, TOUCH]) query.addEventListener("change", () => send(["screen"], screen()))
  root.append(...parts) // Panel draws only those children that have a parent by the end of this call
  el.append(root)
  setTimeout(() => hello(connection.bookmark ?? {}))
}

function closeMenus(root, except = []) {
  for (const menu of root.querySelectorAll("details.menu[open]")) {
    if (!except.includes(menu)) menu.open = false
  }
}

// A menu opens downwards, unless it fits better above its button.
function placeMenu(menu) {
  const content = menu.lastElementChild
  const {top, bottom} = menu.getBoundingClientRect()
  const below = innerHeight - bottom - MENU_MARGIN
  const above = top - MENU_MARGIN
  const upwards = content.scrollHeight > below && above > below
  menu.toggleAttribute("data-upwards", upwards)
  content.style.maxHeight = `${upwards ? above : below}px`
}

// A dialog takes the focus when it opens, and gives it back when it closes.
function focusDialog(root, focused) {
  const dialog = root.querySelector(".dialog")
  if (dialog && !root.opener) {
    root.opener = focused ?? root
    dialog.querySelector("button").focus()
  } else if (!dialog && root.opener) {
    root.opener.focus()
    root.opener = null
  }
}

function listenToClicks(root, send) {
  root.addEventListener("click", (event) => {
    const path = event.composedPath()
    const node = path.find((item) => item.action && !item.matches("input, select, textarea"))
    if (node && path.some((item) => item.matches?.("details.menu"))) node.closest("details.menu").firstChild.focus()
    closeMenus(root, node ? [] : path)
    if (!node || (node.matches(".backdrop") && node !== path[0])) return
    if (node.dataset.copy) copyText(node, root.querySelector(node.dataset.copy))
    else send(node.action, node.dataset.sends ? root.querySelector(node.dataset.sends).value : null)
  })
  root.addEventListener("toggle", ({target}) => target.matches(".menu[open]") && placeMenu(target), true)
}

// The first move goes at once, and later ones no more often than the interval, the last one always.
function sendSlider(slider, send) {
  slider.pending = Boolean(slider.timer)
  if (slider.pending) return
  send(slider.action, slider.value)
  slider.timer = setTimeout(() => {
    slider.timer = null
    if (slider.pending) sendSlider(slider, send)
  }, SLIDER_INTERVAL)
}

function sendFile(input, send) {
  const reader = new FileReader()
  reader.onload = () => send(input.action, reader.result.split(",")[1] ?? "")
  reader.readAsDataURL(input.files[0].slice(0, MOST_UPLOADED))
  input.value = ""
}

function listenToInputs(root, send) {
  root.addEventListener("input", ({target}) => {
    if (target.type === "range") {
      target.touched = performance.now()
      sendSlider(target, send)
    } else if (target.type === "text") target.typing = true
    else if (target.type === "textarea") numberLines(target)
  })
  root.addEventListener("change", ({target}) => {
    target.typing = false
    if (!target.action || target.type === "range") return
    if (target.type === "file") sendFile(target, send)
    else send(target.action, target.type === "checkbox" ? target.checked : target.value)
  })
  root.addEventListener("focusout", ({target}) => { target.typing = false })
  root.addEventListener("scroll", ({target}) => target.type === "textarea" && numberLines(target), true)
}

function listenToKeys(root, send) {
  document.addEventListener("keydown", (event) => {
    const [target] = event.composedPath()
    const menu = root.querySelector("details.menu[open]")
    if (event.key === "Escape" && menu) {
      closeMenus(root)
      menu.firstChild.focus()
    } else if (event.key === "Escape") send(["escape"])
    else if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && target.type === "textarea" && target.action) {
      send(target.action, target.value)
    } else if (target.role === "tab" && event.key === "ArrowRight") target.nextElementSibling?.focus()
    else if (target.role === "tab" && event.key === "ArrowLeft") target.previousElementSibling?.focus()
  })
}

async function copyText(button, source) {
  if (source.dataset.address !== undefined) source.value = location.href
  source.select()
  try {
    await navigator.clipboard.writeText(source.value)
  } catch { // a page on plain http has no clipboard
    document.execCommand("copy")
  }
  button.dataset.done = ""
}

function saveFile({name, content}) {
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))
  const link = Object.assign(document.createElement("a"), {download: name, href: URL.createObjectURL(new Blob([bytes]))})
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000)
}
