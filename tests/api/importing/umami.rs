//! Drupal's demo content, moved in with a configuration and commands alone.

use super::*;

#[test]
#[ignore = "needs STEMMA_SHARED"]
fn both_halves_of_the_umami_site_go_in_and_a_second_run_adds_nothing() {
    let (server, _, anonymous) = site_with(include_str!("../../fixtures/umami.toml"));
    let database = &server.database;
    for tag in ["en", "es"] {
        let folder = shared(&format!("umami/languages/{tag}"));
        std::os::unix::fs::symlink(folder, database.path(tag)).unwrap();
    }
    std::os::unix::fs::symlink(shared("umami/images"), database.path("images")).unwrap();
    let import_all = || {
        for arguments in [
            "taxonomy_term/tags.csv --type tags --map term=name",
            "taxonomy_term/recipe_category.csv --type categories --map term=name",
            "media/image.csv --type images --files images --map alt=image.alt",
            "node/page.csv --type pages --map field_body=body",
            "node/article.csv --type articles --map field_body=body --map image_reference=image \
             --read field_body --files en/article_body",
            "node/recipe.csv --type recipes --map image_reference=image --read recipe_instruction \
             --files en/recipe_instructions",
        ] {
            let english = format!("import en/{arguments}");
            succeeded(database.stemma(&english));
            succeeded(database.stemma(&format!("{} --locale es", english.replace("en/", "es/"))));
        }
        database.export()
    };
    let first = import_all();
    let counts = ["articles", "recipes", "images", "pages"].map(|ty| anonymous.all(ty).len());
    assert_eq!(counts, [8, 10, 21, 1]);
    let name = "give-it-a-go-and-grow-your-own-herbs";
    let article = anonymous
        .get(&format!("system/paths/articles/{name}?include=image"))
        .is(200);
    let body =
        std::fs::read_to_string(database.path(&format!("en/article_body/{name}.html"))).unwrap();
    assert_eq!(article.attribute("body"), body);
    assert_eq!(article.members("tags"), ["14", "23", "16"]);
    let image = article.at("/included/0/attributes/image");
    assert_eq!(
        anonymous.get(image["url"].as_str().unwrap()).bytes,
        std::fs::read(database.path("images/home-grown-herbs.jpg")).unwrap()
    );
    assert_eq!(
        anonymous.pixels(&image["styles"]["card"]).dimensions(),
        (300, 200)
    );
    assert!(image["alt"].is_string());
    assert_eq!(
        anonymous
            .get("recipes/1")
            .at("/data/attributes/ingredients/1"),
        "280g plain flour"
    );
    let counts = ["articles", "recipes", "images", "pages"]
        .map(|ty| anonymous.all(&format!("{ty}?langCode=es")).len());
    assert_eq!(counts, [8, 10, 21, 1]);
    let path =
        "/es/jsonapi/system/paths/articles/prueba-y-cultiva-tus-propias-hierbas?include=tags";
    let spanish = anonymous.get(path).is(200);
    assert_eq!(
        spanish.at("/included/0/attributes/name"),
        "Cultiva los tuyos"
    );
    assert!(import_all() == first);
}
